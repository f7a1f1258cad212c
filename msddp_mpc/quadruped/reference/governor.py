"""The reference governor: it changes the velocity command until the user's constraints can hold.

The horizon is too short to stop a running robot, and steps that are planned for one velocity trip
it at another. So the command gives way first, and the solver has only small errors left to mend.
"""

import math
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction, Scan
from msddp_mpc.mpc.user_terms import UserTerms, count_values
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.envelope import Twist
from msddp_mpc.quadruped.gait.ramp import BRAKING_SHARE, STILL
from msddp_mpc.quadruped.reference import knot
from msddp_mpc.quadruped.reference.ground import ground_height
from msddp_mpc.quadruped.reference.layouts import CYCLE, MEMORY
from msddp_mpc.robot import Robot

_SAMPLES = 32  # along the path ahead
_LOOK_AHEAD_S = 0.7  # and then the time that braking adds
_ESCAPE_M_S, _ESCAPE_RAD_S = 0.4, 0.8  # from where a constraint is broken already
_TURNING_SHARE = 1e-4  # it turns only where walking does not help
_AT_REST_M_S = 0.02
_NOTICEABLE = 0.1  # of a row's natural unit, by which it may give way with no warning
# What each sample hands to the next. `blamed` counts from 1, and is 0 until a term has acted.
_CARRIED = sym.Layout(index=1, twist=3, blamed=1)
_SHARED = {"cycle": CYCLE.size, "memory": MEMORY.size, "span_s": 1, "limits": 2}


class Governor:
    """Changes commands to keep the user's constraints. It reads the planner's buffers."""

    def __init__(
        self, robot: Robot, terms: UserTerms, inputs: dict[str, Array], parameters: Array
    ) -> None:
        layout = knot.parameter_layout(terms)
        self._knots = vars(layout.views(parameters[:, -layout.size :]))
        self._scale, self._terms, self._values = Scale.of(robot), terms, inputs["terms"][1:]
        self._project = CompiledFunction(_projection(robot, terms))
        for name, array in inputs.items():
            self._project.bind(name, array)

    def warnings(self, steps: int) -> dict[str, str]:
        """Which terms the last plan, of so many steps, has left out or let give way."""
        found, knots = {}, {name: rows[: steps + 1] for name, rows in self._knots.items()}
        for term in self._terms:
            name, slack = term.name, knots[f"{term.name}.slack"]
            if term.weight(knots["values"][0]) and not knots[f"{name}.is_on"].all():
                found[f"terms.{name}"] = f"the term {name!r} is left out where it is not finite"
            elif (slack * knots[f"{name}.gain"]).max(initial=0) > _NOTICEABLE:
                found[f"terms.{name}"] = f"the term {name!r} is broken by {slack.max():.3g} or more"
        return found

    def govern(self, now: Twist, acceleration_m_s2: float, asked: Twist) -> tuple[Twist, str]:
        """The twist near `asked` that keeps the constraints, and the term that has changed it."""
        scale, inputs = self._scale, self._project.inputs
        braking_s = math.hypot(*now[:2]) / (2 * BRAKING_SHARE * acceleration_m_s2)
        inputs["span_s"][0] = _LOOK_AHEAD_S * scale.time + braking_s
        inputs["limits"][0] = max(math.hypot(*asked[:2]), _ESCAPE_M_S * scale.speed)
        inputs["limits"][1] = max(abs(asked[2]), _ESCAPE_RAD_S / scale.time)
        inputs["carried"][:] = 0, *asked, 0
        self._project()
        _, vx, vy, yaw_rate, blamed = self._project.outputs["result"][-1].tolist()
        is_negligible = asked == STILL and math.hypot(vx, vy, yaw_rate) < _AT_REST_M_S * scale.speed
        if not blamed or is_negligible or not math.isfinite(vx + vy + yaw_rate):
            return asked, ""
        return (vx, vy, yaw_rate), f"the term {self._terms[int(blamed) - 1].name!r}"

    def objection(self, fields: dict[str, Array], lift_m: float, roll_rad: float = 0.0) -> str:
        """The constraint that the plan would break if it were so much higher and rolled, if any."""
        knots = np.hstack(
            [fields[name].reshape(len(fields["time"]), -1) for name in knot.VECTOR.slices]
        )
        moved = knot.VECTOR.views(leapt := knots.copy())
        moved.position_world[:, 2] += lift_m
        moved.feet_world[:, 2::3] += lift_m
        moved.rpy[:, 0] += roll_rad
        for term in self._terms:
            if term.kind != "residual" and term.weight(self._values):
                values = ca.DM(self._values)
                before, after = (
                    knot.as_inequalities(term, term.rows(k.T, values)) for k in (knots, leapt)
                )
                if (after.full() < np.minimum(before.full(), 0) - 1e-9).any():
                    return f"it would break the term {term.name!r}"
        return ""


@sym.per_robot
def _projection(robot: Robot, terms: UserTerms) -> Scan:
    shared = _SHARED | {"terms": 1 + count_values(terms)}
    step = sym.trace(partial(_project, robot, terms), carried=_CARRIED.size, **shared)
    return Scan(step, _SAMPLES, tuple(shared))


def _project(robot: Robot, user: UserTerms, carried: ca.SX, **given: ca.SX) -> dict[str, Any]:
    """One Newton step on the twist, for the rows that are broken at one sample of its path."""
    old, values = _CARRIED.split(carried), given["terms"][1:]
    part, change, blamed = (old.index + 1) / _SAMPLES, ca.SX.zeros(3), old.blamed
    here, there = (_reference(robot, old.twist, s * given["span_s"], given) for s in (0, part))
    for number, term in enumerate(user, 1):
        if term.kind == "residual":
            continue
        now, then = (knot.margins(robot, term, at, values, path=False) for at in (here, there))
        # What is broken already has until the end of the span to mend.
        shortfalls = (1 - part) * ca.fmin(now.best, 0) - then.best
        slopes = ca.densify(ca.jacobian(then.values, old.twist))
        for row in range(shortfalls.numel()):
            slope, way = slopes[row, :], slopes[row, :].T * ca.DM([1, 1, _TURNING_SHARE])
            step = (shortfalls[row] - slope @ change) / (slope @ way)
            acts = (term.weight(values) > 0) * (step > 0) * knot.is_finite(step)
            change += ca.if_else(acts, step * way, 0)
            blamed = ca.if_else(acts, number, blamed)
    twist, (speed, yaw_rate) = old.twist + change, ca.vertsplit(given["limits"])
    twist = ca.vertcat(sym.limit_norm(twist[:2], speed), sym.clip(twist[2], -yaw_rate, yaw_rate))
    result = _CARRIED.join(index=old.index + 1, twist=twist, blamed=blamed)
    return {"next": result, "result": result}


def _reference(robot: Robot, twist: ca.SX, ahead_s: ca.SX, given: dict[str, ca.SX]) -> ca.SX:
    """The knot so far ahead on an arc at this twist, with four feet down under the hips."""
    cycle, known = CYCLE.split(given["cycle"]), MEMORY.split(given["memory"])
    turned, course = twist[2] * ahead_s, known.anchor_yaw + known.yaw_error
    place = known.anchor_world + ahead_s * sym.turn(course + turned / 2, twist[:2])
    homes = (robot.stand_feet - robot.stand_feet.mean(axis=0))[:, :2]
    feet = [place + sym.turn(known.anchor_yaw + turned, ca.SX(home)) for home in homes]
    body = [
        cycle.pose_rpy + (known.anchor_yaw + turned) * sym.UP,
        [place, ground_height(known, place) + known.height_m],
        twist[2] * sym.UP,
        [sym.turn(course + turned, twist[:2]), 0],
    ]
    fields = knot.knot_fields(
        robot,
        sym.column(body),
        time=given["terms"][0] + ahead_s,
        feet_world=[[foot, ground_height(known, foot)] for foot in feet],
        forces_world=[Scale.of(robot).weight_n / 4 * sym.UP] * 4,
        contact=[1] * 4,
    )
    return knot.VECTOR.join(**fields)
