"""The model predictive controller: a state in, a policy out."""

import math
from dataclasses import dataclass

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.dynamics.body import BODY, write_odom
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import HORIZON, POLICY_KNOTS, STEP_S
from msddp_mpc.quadruped.gait.manager import COMMITTED_KNOTS, GaitManager
from msddp_mpc.quadruped.gait.ramp import spell
from msddp_mpc.quadruped.gait.schedule import NEVER
from msddp_mpc.quadruped.manoeuvres.jump import longest_flight_s
from msddp_mpc.quadruped.manoeuvres.roll import BarrelRoll
from msddp_mpc.quadruped.manoeuvres.roll_checks import config_objection, state_objection
from msddp_mpc.quadruped.models.hkd.planner import HkdPlanner
from msddp_mpc.quadruped.models.planner import Planner
from msddp_mpc.quadruped.models.whole_body.planner import WholeBodyPlanner
from msddp_mpc.quadruped.reference.layouts import CYCLE, MEMORY
from msddp_mpc.quadruped.reference.pose import PoseReference
from msddp_mpc.quadruped.reference.weights import scaled_weights
from msddp_mpc.quadruped.signals import TICK_S, BodyState, Joints, Policy
from msddp_mpc.quadruped.terrain.cloud import Millimetres
from msddp_mpc.quadruped.terrain.terrain import Terrain
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.gaits import find_gait, load_gaits

_SHORTEST_STEP_S = 0.001
_LONGEST_GAP_S = 0.4  # after a longer one, nothing of the old plan is of use
_DIVERGED_COST = 1e6
_MIN_FLIGHT_S = 0.05
_GRID_S = np.arange(-1.0, POLICY_KNOTS - 1) * STEP_S


@dataclass(frozen=True)
class Plan:
    """The whole horizon of the last solve, failed or not. Vectors are in the world frame."""

    times: Array  # (N + 1,)
    states: Array  # (N + 1, 12) as in Policy
    guess_states: Array | None  # the same before the first iteration, if `Mpc.keeps_guess`
    contacts: Array  # (N + 1, 4)
    forces: Array  # (N, 4, 3), zero in swing
    feet: Array  # (4, 3) now; meaningful in stance
    footholds: Array  # (n, 3) where feet are to land


class Mpc:
    """Knots lie on a fixed grid of 10 ms, and the first step runs from the state's time to it.

    So the old plan shifts by whole knots whatever time has passed, and contacts change at knots.
    """

    REMEMBERS = (
        *(
            "_gait_manager",
            "_planner",
            "_gait_choice",
            "_engaged",
            "_foot_mass",
            "_origin",
            "_time",
        ),
        *("_due_at", "_knot", "_has_plan", "_imbalance_m", "_terrain", "_poser", "_strikes"),
    )

    def __init__(self, robot: Robot, config: Config) -> None:
        self._robot, self._scale = robot, Scale.of(robot)
        self._gaits = load_gaits(config.gait.file)
        self._gait_manager = GaitManager(
            robot, find_gait(self._gaits, config.gait.name), config.command
        )
        whole = WholeBodyPlanner(robot, config) if config.mpc.model == "whole_body" else None
        self._planner: Planner = whole or HkdPlanner(robot)
        self._roll = whole.roll if whole else None
        self._solver, self._observe = self._planner.solver, self._planner.observe
        self._memory = self._observe.inputs["memory"]
        self._terrain = Terrain(robot, MEMORY.views(self._memory), self._gait_manager)
        self._poser = PoseReference(robot)
        self._connect()
        self._gait_choice = config.gait
        self.configure(config)
        self._engaged, self._foot_mass, self._imbalance_m = True, 0.0, 0.0
        self._origin = self._time = self._due_at = -math.inf
        self._knot, self._has_plan, self._strikes = 0, False, 0
        self.fault = ""
        self.keeps_guess = False  # for plots; it costs a roll-out
        self._guess_states: Array | None = None

    def _connect(self) -> None:
        refer, schedule = self._planner.refer, self._gait_manager.schedule
        self._observe.bind("swings", schedule.swings)
        refer.bind("swings", schedule.swings)
        refer.bind("flights", schedule.flights)
        refer.bind("landings", self._terrain.footing.landings)
        refer.bind("stations", self._terrain.stations)

    @property
    def gaits(self) -> list[str]:
        return list(self._gaits)

    @property
    def warnings(self) -> dict[str, str]:
        """What the robot does not do as asked, and why, each under a cause that seldom changes."""
        ramp, found = self._gait_manager.ramp, {}
        if ramp.cut_by:
            asked, target = map(spell, (self._gait_manager.asked_twist, ramp.target))
            found[ramp.cut_by] = f"the velocity command {asked} is cut to {target} by {ramp.cut_by}"
        if cut := self._poser.cut:
            found["pose"] = cut
        if fault := self._terrain.sight.fault:
            found["points"] = f"ground points are ignored: {fault}"
        return found

    def configure(self, config: Config) -> None:
        """Take all of `config`, or raise InputError and take none of it."""
        old = self._gait_choice
        gaits = self._gaits if config.gait.file == old.file else load_gaits(config.gait.file)
        gait = (
            self._gait_manager.asked_gait
            if config.gait == old
            else find_gait(gaits, config.gait.name)
        )
        self._planner.set_options(config.solver)
        self._config, self._gaits, self._gait_choice = config, gaits, config.gait
        self._gait_manager.asked_gait, self._gait_manager.limits = gait, config.command
        self._terrain.configure(config)
        self._planner.refer.inputs["weights"][:] = scaled_weights(config.weights, self._scale)
        # The robot's own stance says how high its centre of mass is over the feet's centres.
        stand_m = self._robot.com[2] - self._robot.stand_feet[:, 2].mean()
        self._height_m = stand_m + (config.mpc.height_ratio - 1) * self._robot.stand_height

    def set_velocity(self, vx: float, vy: float, yaw_rate: float) -> None:
        """Ask for a velocity in the heading frame. It is limited, then ramped."""
        if not all(map(math.isfinite, (vx, vy, yaw_rate))):
            raise InputError(f"velocity is ({vx}, {vy}, {yaw_rate}): should be finite")
        self._gait_manager.asked_twist = (float(vx), float(vy), float(yaw_rate))

    def set_pose(self, roll: float, pitch: float, yaw: float, height: float) -> None:
        """Ask for a `Pose`. It is limited, then ramped."""
        if not all(map(math.isfinite, (roll, pitch, yaw, height))):
            raise InputError(f"pose is ({roll}, {pitch}, {yaw}, {height}): should be finite")
        self._poser.asked = (float(roll), float(pitch), float(yaw), float(height))

    def set_gait(self, name: str) -> None:
        self._gait_manager.asked_gait = find_gait(self._gaits, name)
        self._gait_choice = self._gait_choice.model_copy(update={"name": name})

    def jump(self, flight_time_s: float) -> float:
        """Jump at the gait's next opportunity. Returns the seconds, cut to what the robot can."""
        longest_s = self._config.command.max_flight_s * self._scale.time
        if not _MIN_FLIGHT_S <= flight_time_s <= longest_s + 1e-9:
            raise InputError(
                f"jump is {flight_time_s}: the flight time should be {_MIN_FLIGHT_S} to "
                f"{longest_s:.3g} s (command.max_flight_s)"
            )
        possible_s = longest_flight_s(self._robot, self._config.safety.torque_ratio)
        if possible_s < _MIN_FLIGHT_S:
            raise InputError(
                f"jump is {flight_time_s}: the longest that this robot's knees allow is "
                f"{possible_s:.2f} s, which is no jump"
            )
        self._gait_manager.ask_jump(flight_s := min(flight_time_s, possible_s))
        return flight_s

    def possible_roll(self) -> BarrelRoll:
        """Raises InputError if this robot, so configured, can never roll."""
        objection = config_objection(self._config) or (self._roll and self._roll.plan.fault)
        if objection or not self._roll:
            raise InputError(f"this robot cannot barrel_roll: {objection}")
        return self._roll

    def barrel_roll(self) -> None:
        """Begin at once, or raise InputError. Other commands wait until it is over."""
        roll, manager, state = (
            self.possible_roll(),
            self._gait_manager,
            self._observe.outputs["state"],
        )
        memory, plan, start = MEMORY.views(self._memory), roll.plan, self._knot + COMMITTED_KNOTS
        objection = state_objection(self._scale, plan, state, memory, self.ground_map())
        if not (self._engaged and self._has_plan and manager.is_standing and self._poser.is_idle):
            objection = "it must stand under the MPC, with no command, in the gait auto or stand"
        if objection:
            raise InputError(f"cannot barrel_roll: {objection}")
        roll.begin(start, state.item(2), memory.ground_point_world.item(2))
        takeoffs = [start + knot for knot in plan.takeoffs]
        manager.schedule.leap(takeoffs, start + plan.touchdown, roll.ends)

    def set_engaged(self, engaged: bool) -> None:
        """Say whether the robot follows the policies. While it does not, they plan to stand."""
        if engaged != self._engaged:  # it may have been carried, or have fallen
            self._terrain.forget()
        self._engaged = engaged

    def see_ground(self, points: Millimetres, body: BodyState, joints: Joints) -> None:
        """Take what `cloud.thin` gives, in the trunk's frame at `body`. Call it between cycles."""
        if not (safety.body_fault(body) or safety.joints_fault(joints)):
            self._terrain.see(points, body, joints)

    def ground_map(self) -> Array:
        """(n, 4): x, y and z in the world, and 0 where a foot may stand to 1 at an edge."""
        sight = self._terrain.sight
        if (cost_map := sight.cost_map) is None:
            return np.zeros((0, 4))
        return cost_map.points() + np.array([0, 0, sight.offset_m - self._robot.foot_radius, 0])

    def set_legs(self, foot_mass: float, saturation: float, strikes: int = 0) -> None:
        """Take the low-level law's `LegReport`."""
        lightest, heaviest = -float(self._robot.link_masses[:, 2].max()), self._robot.mass / 4
        if not (lightest <= foot_mass <= heaviest and 0 <= saturation <= 1):
            raise InputError(
                f"foot_mass is {foot_mass} and saturation {saturation}: should be {lightest:.3g} "
                f"to {heaviest:.3g} kg, and 0 to 1"
            )
        self._foot_mass, self._gait_manager.speed_limiter.saturation = foot_mass, saturation
        self._strikes = strikes

    def due(self, time: float) -> bool:
        return not self._time <= time < self._due_at - TICK_S / 2

    def step(self, body: BodyState, joints: Joints) -> Policy | None:
        """One cycle. None means that `fault` says what went wrong; the next cycle starts afresh."""
        self.fault = safety.body_fault(body) or safety.joints_fault(joints)
        if self.fault:
            return None
        self._prepare(body, joints)
        state = self._observe.outputs["state"]
        if not self._has_plan:
            self._planner.start_afresh(state)
        if self.keeps_guess:
            self._solver.roll_out(state)
            self._guess_states = self._solver.xs[:, : BODY.size].copy()
        summary = self._solver.solve(state)
        policy = None
        if summary.ok and summary.cost < _DIVERGED_COST:
            first_step_s = self._origin + (self._knot + 1) * STEP_S - body.time
            terrain, upcoming = self._terrain, self._gait_manager.schedule.upcoming()
            swings = terrain.footing.place(
                upcoming, self._knot, first_step_s - STEP_S, self._planner.foothold
            )
            times = _GRID_S + first_step_s
            times[0] = 0.0
            policy = Policy(
                time=body.time,
                times=times,
                **self._planner.policy(joints),
                swings=swings,
                ground_normal_world=terrain.normal_world,
                cost=summary.cost,
                defect=summary.defect,
            )
            self.fault = safety.policy_fault(self._robot, policy, self._config.mpc.model)
        else:
            self.fault = f"the solve diverged (cost {summary.cost:.3g})"
        self._has_plan = not self.fault
        return None if self.fault else policy

    def plan(self) -> Plan:
        solver, contacts = self._solver, self._planner.knots.contact.copy()
        times = self._origin + (self._knot + np.arange(HORIZON + 1)) * STEP_S
        times[0] = self._time
        feet, forces = self._planner.feet_and_forces()
        return Plan(
            times=times,
            states=solver.xs[:, : BODY.size].copy(),
            guess_states=self._guess_states,
            contacts=contacts,
            forces=forces * contacts[:-1, :, None],
            feet=feet[0].copy(),
            footholds=feet[1:][contacts[1:] > contacts[:-1]],
        )

    def _prepare(self, body: BodyState, joints: Joints) -> None:
        """Shift the old plan to the present, and give every knot its parameters."""
        observe, manager = self._observe, self._gait_manager
        time, last_time, last_knot = body.time, self._time, self._knot
        restart = not 0 <= time - last_time <= _LONGEST_GAP_S
        if restart:
            self._origin = last_time = self._due_at = time
            self._has_plan = False
            manager.halt()
            self._terrain.forget()
        period_s = 1 / self._config.mpc.rate_hz
        self._time, self._due_at = time, max(self._due_at + period_s, time + period_s / 2)
        self._knot = knot = math.floor((time - self._origin + _SHORTEST_STEP_S) / STEP_S)
        roll = self._roll if self._roll and self._roll.ends > -NEVER else None
        if roll and (restart or not self._engaged or knot >= roll.ends):
            roll.end()
            roll = None
        if roll:
            manager.schedule.advance(knot)
        elif self._engaged:
            falls_in_s = observe.outputs["falls_in_s"][0] - (time - last_time)
            manager.update(
                knot, time - last_time, 0.0 if restart else self._imbalance_m, falls_in_s
            )
        else:
            manager.wait(knot, time - last_time)

        if restart or not self._engaged:
            self._poser.halt()
        elif not (self._poser.is_idle or roll):
            self._pose(body, time - last_time)

        # A plan for a robot that lies on its back would be a poor start once it stands.
        kept = HORIZON - (knot - last_knot) if self._has_plan and self._engaged else -1
        self._planner.shift(kept)
        self._describe_cycle(last_time, kept, restart or not self._engaged)
        write_odom(body, observe.inputs["odom"])
        observe.inputs["angles"][:] = joints.positions
        observe.inputs["speeds"][:] = joints.velocities
        observe()
        self._memory[:] = observe.outputs["memory_next"]
        self._imbalance_m = observe.outputs["imbalance_m"][0]
        _, _, yaw, x, y = observe.outputs["state"][:5].tolist()
        self._terrain.update(time - last_time, x, y, yaw, self._strikes)
        self._planner.seed()
        if roll:
            roll.impose(knot, observe.outputs["state"], kept)

    def _pose(self, body: BodyState, elapsed_s: float) -> None:
        manager, shortfall = self._gait_manager, None
        if self._has_plan and not (manager.is_uneven or self._knot < manager.schedule.jump_ends):
            # The plan is of the centre of mass, which moves within the trunk as the legs fold.
            reference = self._planner.knots.body[0]
            angles = reference[:3] - self._observe.outputs["state"][:3]
            trunk_z = reference[5] - self._robot.com[2]
            shortfall = np.append(angles, trunk_z - body.position_world[2])
        raised_m = (self._config.mpc.height_ratio - 1) * self._robot.stand_height
        speed_m_s = manager.ramp.foot_speed(manager.ramp.target)
        self._poser.update(elapsed_s, speed_m_s, raised_m, shortfall)

    def _describe_cycle(self, last_time: float, kept: int, restart: bool) -> None:
        manager, mpc, ramp = self._gait_manager, self._config.mpc, self._gait_manager.ramp
        step_end = self._origin + (self._knot + 1) * STEP_S
        step_start = max(step_end - STEP_S, last_time)
        self._observe.inputs["cycle"][:] = CYCLE.flat(
            knot=self._knot,
            first_step_s=step_end - self._time,
            elapsed_s=self._time - last_time,
            plan_part=(self._time - step_start) / (step_end - step_start),
            kept_knots=kept,
            restart=restart,
            standing=manager.gait is None,
            twist=ramp.twist,
            target_twist=ramp.target,
            ramp_s=ramp.remaining_s,
            width_ratio=manager.gait.width_ratio if manager.gait else 1.0,
            height_m=self._height_m + self._poser.reference[3],
            pose_rpy=self._poser.reference[:3],
            is_uneven=manager.is_uneven,
            friction=mpc.friction,
            torque_ratio=self._config.safety.torque_ratio,
            foot_mass=self._foot_mass,
            adaptation_per_s=mpc.adaptation_per_s,
        )
