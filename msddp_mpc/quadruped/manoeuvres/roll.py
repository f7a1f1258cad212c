"""Has the MPC follow the planned barrel roll, by writing it over the usual references."""

import math
from types import SimpleNamespace

import numpy as np
from pinocchio import rpy

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.multibody import STATE
from msddp_mpc.quadruped.gait.horizon import HORIZON
from msddp_mpc.quadruped.gait.schedule import NEVER
from msddp_mpc.quadruped.manoeuvres.roll_plan import plan_roll
from msddp_mpc.quadruped.models.whole_body.model import KNOT
from msddp_mpc.robot import Robot
from msddp_mpc.solver import RecedingSolver

_TAKEN = (
    *("body", "angles", "speeds", "forces_world", "feet_world", "follows"),
    *("state_weights", "torque_weights", "force_weight", "foot_weights"),
)
_INDICES = np.arange(HORIZON + 1)


class BarrelRoll:
    """One is under way from knot `_start` until knot `ends`."""

    REMEMBERS = ("_start", "ends", "_yaw", "_ground_z", "_is_seeded")

    def __init__(self, robot: Robot, solver: RecedingSolver) -> None:
        self.plan, self._solver = plan_roll(robot), solver
        self._knots = KNOT.views(solver.parameters)
        self._start = self.ends = -NEVER
        self._yaw, self._ground_z, self._is_seeded = 0.0, 0.0, False

    def begin(self, knot: int, yaw: float, ground_z: float) -> None:
        self._start, self.ends = knot, knot + len(self.plan.xs)
        self._yaw, self._ground_z, self._is_seeded = yaw, ground_z, False

    def end(self) -> None:
        """The usual references do not count the turn."""
        rolls = self._solver.xs[:, 0]
        rolls -= math.tau * round(rolls.item(0) / math.tau)
        self.ends = -NEVER

    def impose(self, knot: int, state: Array, kept: int) -> None:
        """Also count the turn in `state`. The solver's first `kept` knots are of its last plan."""
        plan, knots, solver = self.plan, self._knots, self._solver
        indices = (knot - self._start + _INDICES).clip(0, len(plan.xs) - 1)
        planned = KNOT.views(plan.parameters[indices])
        self._place(planned, state)
        state[0] += math.tau * round((planned.body[0, 0] - state[0]) / math.tau)
        for name in _TAKEN:
            getattr(knots, name)[:] = getattr(planned, name)
        knots.foot_weights *= indices[0] < plan.touchdown
        knots.floors_world[:] = self._ground_z
        fresh = max(kept, 0) if self._is_seeded else 0
        guess = STATE.views(solver.xs[fresh:])
        for name in STATE.slices:
            getattr(guess, name)[:] = getattr(planned, name)[fresh:]
        solver.us[fresh:], self._is_seeded = plan.us[indices[fresh:-1]], True

    def _place(self, planned: SimpleNamespace, state: Array) -> None:
        """Turn the plan to the robot's heading, and move it to where the robot is."""
        body, turn = BODY.views(planned.body), rpy.rpyToMatrix(0, 0, self._yaw).T
        origin = np.append(BODY.views(state).com_world[:2], self._ground_z)
        origin[:2] -= (body.com_world[0] @ turn)[:2]
        body.rpy[:, 2] += self._yaw
        body.com_world[:] = body.com_world @ turn + origin
        body.velocity_world[:] = body.velocity_world @ turn
        for vectors, shift in ((planned.feet_world, origin), (planned.forces_world, 0)):
            vectors[:] = (vectors.reshape(-1, 3) @ turn + shift).reshape(vectors.shape)
