"""Where an arm's joints should end up. The MPC alone would stop at the first limit in its way."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction, Scan
from msddp_mpc.mpc.parts import Reference
from msddp_mpc.mpc.records import Record
from msddp_mpc.robot.manipulator import Manipulator
from msddp_mpc.robot.newton_euler import symmetric
from msddp_mpc.settings.terms import TermValues
from msddp_mpc.tasks.manipulation import geometry

_SEEDS, _SEARCH_STEPS, _LAST_STEPS, _TRACKING_STEPS = 64, 40, 12, 3
_PULL = 0.2  # of the way to the preferred posture, in each step of a search
_TURN_WEIGHT, _SPHERE_WEIGHT = 0.1, 3.0  # beside a position's error, in reaches
_SPARE_M = 0.002  # round a sphere
_MET = 1e-3  # the largest such error of a target that counts as reachable
_JUMP = 0.05  # reaches; a target that moves further at once is searched for anew
_LEAD = 0.8  # rad; the goal that a plan sees is at most so far off, which sets the speed


@dataclass
class GoalState(Record):
    asked: tuple[float, ...] = ()  # as `_asked` gives it
    goal: Array | None = None
    pose: Array | None = None  # the tool's there: position and rotation
    misses: tuple[float, float] = (0.0, 0.0)  # from the target, in m and rad
    error: float = 0.0  # those and the spheres', in one number


class JointGoal(Reference):
    """Inverse kinematics: from many seeds for a new target, and step by step for a moving one."""

    state: GoalState

    def __init__(self, robot: Manipulator, spheres: int) -> None:
        self._robot, self._spheres, self.state = robot, spheres, GoalState()
        count, self._terms = len(robot.links), dict[str, Any]()
        shared = {"target": 7 + 4 * spheres, "near": count, "pull": 1}
        step = sym.trace(partial(_step, robot), unused=1, positions=count, **shared)
        self._solver = CompiledFunction(Scan(step, _SEEDS, tuple(shared)))
        self._draws = np.random.default_rng(0).uniform(size=(_SEEDS, count))
        self._range, self._leads = (
            geometry.working_range(robot),
            _LEAD * geometry.joint_units(robot),
        )

    def update(
        self, time: float, x0: Array, learnt: Array, terms: TermValues, restarts: bool
    ) -> Array:
        """The fields of `task.GIVEN`."""
        state, positions = self.state, x0[: len(self._leads)]
        if restarts or terms is not self._terms:
            self._terms, asked = terms, self._asked(terms)
            if restarts or asked != state.asked:
                self._solve(asked, positions, restarts)
        assert state.goal is not None and state.pose is not None
        way = state.goal - positions
        lead = max(map(abs, (way / self._leads).tolist()))
        return np.concatenate(
            (positions + way / max(lead, 1), state.pose, positions, (time,), learnt)
        )

    @property
    def warnings(self) -> Mapping[str, str]:
        far_m, turned_rad = self.state.misses
        if self.state.error <= _MET:
            return {}
        if far_m < _MET * self._robot.reach_m and turned_rad < _MET / _TURN_WEIGHT:
            return {"target": "the arm cannot get clear of a sphere"}
        missed = f"{far_m:.3f} m" + f" and {turned_rad:.2f} rad" * bool(turned_rad)
        return {"target": f"the target is out of reach by {missed}: the arm goes as near as it can"}

    def _asked(self, terms: TermValues) -> tuple[float, ...]:
        """Position, orientation and spheres, zero where they are off; then any posture."""

        def values(name: str, *keys: str) -> list[float]:
            term: Any = terms[name]
            found = [x for key in keys for x in (term[key] if key != "radius" else [term[key]])]
            return found if term["weight"] else [0.0] * len(found) * (name != "posture")

        spheres = (values(f"sphere_{i + 1}", "centre", "radius") for i in range(self._spheres))
        pose = values("tool_position", "target") + values("tool_orientation", "target")
        return (*pose, *(x for each in spheres for x in each), *values("posture", "target"))

    def _solve(self, asked: tuple[float, ...], positions: Array, restarts: bool) -> None:
        state, inputs = self.state, self._solver.inputs
        size, before = len(inputs["target"]), state.asked
        state.asked, inputs["target"][:] = asked, asked[:size]
        inputs["positions"][0] = positions if restarts or state.goal is None else state.goal
        is_near = not restarts and asked[size:] == before[size:]
        if is_near and math.dist(asked[:size], before[:size]) < _JUMP * self._robot.reach_m:
            error = state.error
            self._iterate(1, 0, _TRACKING_STEPS)
            self._take(0)
            if state.error <= _MET or state.error <= error:
                return
        self._search(positions, np.array(asked[size:]) if asked[size:] else positions)

    def _search(self, positions: Array, near: Array) -> None:
        """Of the solutions with about the least error, take the quickest to reach from `near`."""
        inputs, (lower, upper) = self._solver.inputs, self._range
        is_endless = upper - lower > math.tau
        lower, upper = (
            np.where(is_endless, np.clip(positions + turn, lower, upper), end)
            for turn, end in ((-math.pi, lower), (math.pi, upper))
        )
        inputs["positions"][2:] = lower + (upper - lower) * self._draws[2:]
        inputs["positions"][1] = inputs["near"][:] = near
        self._iterate(_SEEDS, _SEARCH_STEPS, _LAST_STEPS)
        errors = np.nan_to_num(self._solver.outputs["errors"][:, 0], nan=math.inf)
        times_s = np.abs((inputs["positions"] - near) / self._robot.speed_limits).max(axis=1)
        is_good = errors <= max(_MET / 2, 1.05 * errors.min())
        self._take(int(np.where(is_good, times_s, math.inf).argmin()))

    def _iterate(self, seeds: int, pulled: int, last: int) -> None:
        solver = self._solver
        solver.count, rows = seeds, solver.inputs["positions"][:seeds]
        for step in range(pulled + last):
            solver.inputs["pull"][0] = _PULL * (step < pulled)
            solver()
            if step < pulled + last - 1:  # the last call only measures
                rows[:] = solver.outputs["stepped"][:seeds]

    def _take(self, row: int) -> None:
        state, outputs = self.state, self._solver.outputs
        state.goal, state.pose = (
            self._solver.inputs["positions"][row].copy(),
            outputs["pose"][row].copy(),
        )
        state.error, far_m, turned_rad = outputs["errors"][row].tolist()
        state.misses = far_m, turned_rad


def _step(
    robot: Manipulator, unused: ca.SX, positions: ca.SX, target: ca.SX, near: ca.SX, pull: ca.SX
) -> dict[str, Any]:
    """A Levenberg-Marquardt step, in which a joint at its limit stays there."""
    (points, rotation), reach_m = robot.kinematics(positions), robot.reach_m
    place, xyzw, spheres = target[:3], target[3:7], ca.vertsplit(target[7:, :], 4)
    off = geometry.is_given(place) * (points[-1] - place)
    aim = sym.rotation_from_quaternion(ca.if_else(geometry.is_given(xyzw), xyzw, ca.DM.ones(4)))
    turned = geometry.is_given(xyzw) * geometry.rotation_error(rotation, aim)
    inside = [ca.fmin(geometry.clearances(robot, points, s) - _SPARE_M, 0) for s in spheres]
    # A far target counts as a nearer one in its direction, or the steps would be tiny.
    nearer = geometry.is_given(place) * (
        points[-1] - sym.limit_norm(place, 4 * reach_m + ca.norm_2(points[0]))
    )
    residuals = ca.vertcat(
        nearer / reach_m, _TURN_WEIGHT * turned, *(_SPHERE_WEIGHT / reach_m * s for s in inside)
    )
    units, (lower, upper) = geometry.joint_units(robot), geometry.working_range(robot)
    jacobian = ca.jacobian(residuals, positions) @ ca.diag(units)
    damping = ca.sumsqr(residuals) / 2 + 1e-5
    gradient = jacobian.T @ residuals + pull * damping * (positions - near) / units
    is_free = 1 - ((positions <= lower) * (gradient > 0) + (positions >= upper) * (gradient < 0))
    hessian = (jacobian.T @ jacobian) * (is_free @ is_free.T) + damping * ca.SX.eye(len(units))
    step = ca.ldl_solve(is_free * gradient, *ca.ldl(symmetric(hessian), False))
    return {
        "next": unused,
        "stepped": sym.clip(positions - units * step, lower, upper),
        "errors": [
            ca.norm_2(residuals),
            ca.norm_2(off),
            2 * ca.asin(ca.fmin(ca.norm_2(turned) / 2, 1)),
        ],
        "pose": [points[-1], rotation],
    }
