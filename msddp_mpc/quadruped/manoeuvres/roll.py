"""The barrel roll: when it may begin, and how the MPC follows its plan."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from pinocchio import rpy

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.multibody import STATE
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.schedule import NEVER, Schedule
from msddp_mpc.quadruped.manoeuvres.roll_plan import FRICTION, RollPlan, plan_roll
from msddp_mpc.quadruped.models.whole_body.model import KNOT
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.solver import RecedingSolver

_TAKEN = (
    *("body", "angles", "speeds", "forces_world", "feet_world", "follows"),
    *("state_weights", "torque_weights", "force_weight", "foot_weights"),
)
_LEAST_TORQUE_RATIO = 0.95
_MOST_TILT_RAD, _MOST_RATE_RAD_S, _MOST_SPEED_M_S = 0.06, 0.5, 0.1
_MOST_SLOPE, _MOST_HEIGHT_M = 0.05, 0.02
_MOST_MISFIT = 0.06  # of the robot's weight
_ROOM_M = 0.7


@dataclass
class RollState(Record):
    """A roll is under way from the knot `start` until the knot `ends`."""

    start: int = -NEVER
    ends: int = -NEVER
    yaw: float = 0.0
    ground_z: float = 0.0
    is_seeded: bool = False


class BarrelRoll:
    """Takes the place of the planner's references and guess while a roll is under way."""

    def __init__(self, robot: Robot, terms: UserTerms, solver: RecedingSolver) -> None:
        self.plan, self._solver = plan_roll(robot, terms), solver
        self._knots, self.state = KNOT.views(solver.parameters), RollState()

    def begin(self, knot: int, yaw: float, ground_z: float, schedule: Schedule) -> None:
        plan = self.plan
        self.state = RollState(knot, knot + len(plan.xs), yaw, ground_z)
        schedule.leap([knot + at for at in plan.takeoffs], knot + plan.touchdown, self.state.ends)

    def goes_on(self, knot: int, may: bool) -> bool:
        """Whether a roll is under way at this knot. One that is over, or `may` not go on, ends."""
        if self.state.ends > -NEVER and not (may and knot < self.state.ends):
            rolls = self._solver.xs[:, 0]  # the usual references do not count the turn
            rolls -= math.tau * round(rolls.item(0) / math.tau)
            self.state.ends = -NEVER
        return self.state.ends > -NEVER

    def impose(self, knot: int, state: Array, kept: int) -> None:
        """Write the references, and the guess past the `kept` knots. `state` gets the turn."""
        plan, knots, solver = self.plan, self._knots, self._solver
        indices = (knot - self.state.start + np.arange(len(solver.xs))).clip(0, len(plan.xs) - 1)
        planned = KNOT.views(plan.parameters[indices])
        self._place(planned, state)
        state[0] += math.tau * round((planned.body[0, 0] - state[0]) / math.tau)
        for name in _TAKEN:
            getattr(knots, name)[:] = getattr(planned, name)
        knots.foot_weights *= indices[0] < plan.touchdown
        knots.floors_world[:] = self.state.ground_z
        fresh = max(kept, 0) if self.state.is_seeded else 0
        guess = STATE.views(solver.xs[fresh:])
        for name in STATE.slices:
            getattr(guess, name)[:] = getattr(planned, name)[fresh:]
        solver.us[fresh:], self.state.is_seeded = plan.us[indices[fresh:-1]], True

    def _place(self, planned: SimpleNamespace, state: Array) -> None:
        """Turn the plan to the robot's heading, and move it to where the robot is."""
        body, turn = BODY.views(planned.body), rpy.rpyToMatrix(0, 0, self.state.yaw).T
        origin = np.append(BODY.views(state).com_world[:2], self.state.ground_z)
        origin[:2] -= (body.com_world[0] @ turn)[:2]
        body.rpy[:, 2] += self.state.yaw
        body.com_world[:] = body.com_world @ turn + origin
        body.velocity_world[:] = body.velocity_world @ turn
        for vectors, shift in ((planned.feet_world, origin), (planned.forces_world, 0)):
            vectors[:] = (vectors.reshape(-1, 3) @ turn + shift).reshape(vectors.shape)


def config_objection(config: Config) -> str:
    if config.mpc.model != "whole_body":
        return f"it needs mpc.model whole_body, not {config.mpc.model}"
    if config.mpc.friction < FRICTION:
        return f"it needs mpc.friction of {FRICTION} or more"
    if config.safety.torque_ratio < _LEAST_TORQUE_RATIO:
        return f"it needs safety.torque_ratio of {_LEAST_TORQUE_RATIO} or more"
    return ""


def state_objection(
    scale: Scale, plan: RollPlan, state: Array, memory: SimpleNamespace, ground_map: Array
) -> str:
    """Why a roll cannot begin from this state, or nothing. `memory` has views of `MEMORY`."""
    body = BODY.views(state)
    edges = ground_map[ground_map[:, 3] >= 1, :2] - body.com_world[:2]
    if math.hypot(*memory.ground_gradient_world) > _MOST_SLOPE:
        return "the ground is not level"
    if (np.hypot(*edges.T) < _ROOM_M * scale.length).any():
        return "there is an edge too near"
    if (
        math.hypot(*body.angular_velocity_body) > _MOST_RATE_RAD_S / scale.time
        or math.hypot(*body.velocity_world) > _MOST_SPEED_M_S * scale.speed
    ):
        return "the robot is not still"
    raised_m = (
        body.com_world[2] - memory.ground_point_world[2] - BODY.views(plan.xs[0]).com_world[2]
    )
    if math.hypot(*body.rpy[:2]) > _MOST_TILT_RAD or abs(raised_m) > _MOST_HEIGHT_M * scale.length:
        return "the trunk is not in its normal stance"
    if abs(memory.linear_bias_heading[2]) > _MOST_MISFIT * GRAVITY:
        return f"the robot's weight or strength is over {_MOST_MISFIT:.0%} off its model's"
    return ""
