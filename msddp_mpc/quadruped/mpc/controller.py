"""The quadruped's model predictive controller: a state and commands in, a policy out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.codegen import progress
from msddp_mpc.errors import InputError
from msddp_mpc.mpc.clock import ClockState
from msddp_mpc.mpc.records import Record, Records, Restorable
from msddp_mpc.mpc.user_terms import UserTerms, with_term_values
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.manager import COMMITTED_KNOTS
from msddp_mpc.quadruped.manoeuvres.jump import possible_flight_s
from msddp_mpc.quadruped.manoeuvres.roll import BarrelRoll, config_objection, state_objection
from msddp_mpc.quadruped.mpc.cycle import QuadrupedCycle
from msddp_mpc.quadruped.mpc.plan import Plan, read_plan
from msddp_mpc.quadruped.reference.layouts import MEMORY
from msddp_mpc.quadruped.signals import (
    FOLLOWING,
    BodyState,
    ContactReport,
    Joints,
    LegReport,
    Mode,
    Policy,
    Pose,
)
from msddp_mpc.quadruped.terrain.cloud import Millimetres
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config, GaitConfig
from msddp_mpc.settings.gaits import Gait, find_gait, load_gaits

_FOLLOWING, _BRAKING = [mode.value for mode in FOLLOWING], Mode.BRAKING.value


def build_shares(config: Config) -> dict[str, float]:
    """How long the MPC's large libraries take to build, beside each other."""
    return {"solver": 16 if config.mpc.model == "whole_body" else 3, "references": 3}


@dataclass
class MpcState(Record):
    gait_choice: GaitConfig  # by the configuration or by `set_gait`, whichever was last


class Mpc(Restorable):
    """Checks what the MPC is told, and passes it to the parts that `QuadrupedCycle` runs.

    `terms` are the user's. `gaits` stand in for the file that `config` names.
    """

    def __init__(
        self,
        robot: Robot,
        config: Config,
        terms: UserTerms = (),
        gaits: Mapping[str, Gait] | None = None,
    ) -> None:
        self._robot, self.terms, self._config = robot, terms, with_term_values(terms, config)
        self.gaits, self.state = dict(gaits or load_gaits(config.gait.file)), MpcState(config.gait)
        self._foot_masses = -float(robot.link_masses[:, 2].max()), robot.mass / 4
        with progress.building("the MPC", build_shares(config)):
            gait = find_gait(self.gaits, config.gait.name)
            self._parts = QuadrupedCycle(robot, config, terms, gait)
        self.planner = self._parts.planner
        self.configure(config)

    def arguments(self) -> tuple[Any, ...]:
        return self._robot, self.config, self.terms, self.gaits

    def records(self) -> Records:
        return {"mpc": self.state, **self._parts.records()}

    @property
    def config(self) -> Config:
        """The configuration in force: with every term's values, and the last gait asked for."""
        return self._config.model_copy(update={"gait": self.state.gait_choice})

    @property
    def fault(self) -> str:
        """Why the last cycle gave no policy, or nothing."""
        return self.planner.cycle.state.fault

    @property
    def warnings(self) -> dict[str, str]:
        """What the robot does not do as asked, and why, each under a cause that seldom changes."""
        parts = self._parts
        found = parts.manager.warnings | parts.pose.warnings | parts.terrain.warnings
        return (
            found | parts.governor.warnings(self.planner.state.steps) if parts.governor else found
        )

    def plan(self) -> Plan | None:
        """The last solution, or None if the last cycle has failed or there was none."""
        return read_plan(self.planner) if self.planner.cycle.state.has_plan else None

    def ground_map(self) -> Array:
        return self._parts.terrain.ground_map()

    def configure(self, config: Config) -> None:
        """Take all of `config`, or raise InputError and take none of it."""
        config, old = with_term_values(self.terms, config, self._config), self.state.gait_choice
        gaits = self.gaits if config.gait.file == old.file else load_gaits(config.gait.file)
        self._parts.configure(config, find_gait(gaits, config.gait.name))
        self._config, self.gaits, self.state.gait_choice = config, gaits, config.gait

    def set_velocity(self, vx: float, vy: float, yaw_rate: float) -> None:
        """Go at this velocity, in m/s and rad/s in the heading frame. It is limited and ramped."""
        self._parts.manager.ask_twist((vx, vy, yaw_rate))

    def set_pose(self, roll: float, pitch: float, yaw: float, height: float) -> None:
        """Hold the trunk so far from its normal stance, in rad and m up; limited and ramped."""
        self._parts.pose.ask(Pose(roll, pitch, yaw, height))

    def set_gait(self, name: str) -> None:
        """Change to this gait at its next opportunity."""
        self._parts.manager.configure(find_gait(self.gaits, name), self._config.command)
        self.state.gait_choice = self.state.gait_choice.model_copy(update={"name": name})

    def jump(self, flight_time: float) -> float:
        """Jump at the gait's next opportunity. Returns the seconds, cut to what the robot can."""
        memory = MEMORY.views(self.planner.state.memory)
        flight_s = possible_flight_s(self._robot, self._config, flight_time, memory)
        if objection := self._objection(GRAVITY * flight_s**2 / 8):
            raise InputError(f"cannot jump: {objection}")
        self._parts.manager.ask_jump(flight_s)
        return flight_s

    def possible_roll(self) -> BarrelRoll:
        """Raises InputError if this robot, so configured, can never roll."""
        roll = self._parts.roll
        objection = config_objection(self._config) or (roll and roll.plan.fault)
        if objection or not roll:
            raise InputError(f"this robot cannot barrel_roll: {objection}")
        return roll

    def barrel_roll(self) -> None:
        """Roll over in the air at once, from standing. It needs `mpc.model` whole_body."""
        roll, planner, manager = self.possible_roll(), self.planner, self._parts.manager
        state, memory = planner.state.observed, MEMORY.views(planner.state.memory)
        is_ready = self._parts.state.is_engaged and planner.cycle.state.has_plan
        objection = (
            state_objection(Scale.of(self._robot), roll.plan, state, memory, self.ground_map())
            or self._objection(float(np.ptp(roll.plan.xs[:, 5])), math.pi)
            if is_ready and manager.is_standing and self._parts.pose.is_idle
            else "it must stand under the MPC, with no command, in the gait auto or stand"
        )
        if objection:
            raise InputError(f"cannot barrel_roll: {objection}")
        start = planner.cycle.clock.state.knot + COMMITTED_KNOTS
        roll.begin(start, state.item(2), memory.ground_point_world.item(2), manager.schedule)

    def set_engaged(self, engaged: bool) -> None:
        """Say whether the robot follows the policies. While it does not, they plan to stand."""
        self._parts.set_engaged(engaged)

    def set_mode(self, mode: str) -> None:
        """Take the low-level law's mode. While that is braking, the policies plan to stop."""
        self._parts.set_engaged(mode in _FOLLOWING)
        self._parts.manager.state.is_braking = mode == _BRAKING

    def take_over(self, policy: Policy) -> None:
        """Let the next cycle go on from another MPC's last policy, and not from a stand."""
        self._parts.state.handed = policy
        self.planner.cycle.clock.state = ClockState()

    def set_legs(self, foot_mass: float, saturation: float, strikes: int = 0) -> None:
        """Take the low-level law's `LegReport`."""
        lightest, heaviest = self._foot_masses
        if not (lightest <= foot_mass <= heaviest and 0 <= saturation <= 1):
            raise InputError(
                f"foot_mass is {foot_mass} and saturation {saturation}: should be {lightest:.3g} "
                f"to {heaviest:.3g} kg, and 0 to 1"
            )
        self._parts.set_legs(LegReport(foot_mass, saturation, strikes))

    def set_contacts(self, friction: float, misses: int, retry_ends: Sequence[float]) -> None:
        """Take the low-level law's `ContactReport`."""
        if not (friction > 0 and len(retry_ends) == 4 and math.isfinite(sum(retry_ends))):
            raise InputError(
                f"friction is {friction} and retry_ends {retry_ends}: should be over 0, and four "
                "finite stamps"
            )
        self._parts.state.contacts = ContactReport(friction, misses, tuple(retry_ends))

    def see_ground(self, points: Millimetres, body: BodyState, joints: Joints) -> None:
        """Take what `cloud.thin` gives, in the trunk's frame at `body`. Call it between cycles."""
        if not (safety.body_fault(body) or safety.joints_fault(joints)):
            self._parts.terrain.see(points, body, joints)

    def due(self, time: float) -> bool:
        return self.planner.cycle.clock.due(time)

    def step(self, body: BodyState, joints: Joints) -> Policy | None:
        """Run one cycle. If it gives no policy, `fault` says why."""
        if fault := safety.body_fault(body) or safety.joints_fault(joints):
            self.planner.cycle.skip(fault)
            return None
        return self._parts.run(body, joints)

    def _objection(self, lift_m: float, roll_rad: float = 0.0) -> str:
        """Why not to leap now, such as a constraint of the user's that it would break."""
        if self._parts.manager.state.is_braking:
            return "the robot is braking"
        if self._parts.terrain.is_uneven:
            return "the ground is uneven"
        if not (self._parts.governor and self.planner.cycle.state.has_plan):
            return ""
        fields = self.planner.read()[0] | {"time": self.planner.times()}
        return self._parts.governor.objection(fields, lift_m, roll_rad)
