"""From planned accelerations to efforts, by a model that learns what the URDF lacks.

The efforts are linear in the unknowns, so a Kalman filter finds those from what each one did.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.mpc.parts import Actuation
from msddp_mpc.mpc.records import Record, buffer
from msddp_mpc.robot.manipulator import Manipulator
from msddp_mpc.robot.newton_euler import symmetric
from msddp_mpc.tasks.manipulation.geometry import joint_units, working_range

_FILTER_S = 0.025  # of two lags on both sides of the equation, against noise
_DELAY_S = 0.008  # from a command to its effect, at most; quick changes of effort tell little
_OFFSET_PER_S = 5.0  # how fast the filter puts an effort down to none of its causes
_FORGETTING_S = 100.0  # for the other unknowns to become as uncertain as at first
_SLIDING = 0.05  # the speed from which friction has its full size, in `joint_units` a second
# Damping and friction are met at the speed that was asked for, which lags the measured one by this.
# At the measured speed, meeting a little too much of them would make a light joint run away.
_ASKED_S = 0.05
_AHEAD_S = 0.1  # friction is met by the speed so much later, which also frees a joint that sticks
_NOISE_M_S2, _PAYLOAD_SHARE = 1.0, 0.1


def unknowns(robot: Manipulator) -> sym.Layout:
    count = len(robot.links)
    per_joint = dict.fromkeys(("armature", "damping", "friction", "offset"), count)
    return sym.Layout(payload_kg=1, payload_moment=3, **per_joint)


def efforts(
    robot: Manipulator, q: ca.SX, v: ca.SX, a: ca.SX, learnt: ca.SX, sliding: Any = 0
) -> ca.SX:
    """`sliding` is each joint's direction, from -1 to 1."""
    known = unknowns(robot).split(learnt)
    rigid = robot.inverse_dynamics((q, v, a), (known.payload_kg, known.payload_moment))
    return rigid + known.armature * a + known.damping * v + known.friction * sliding + known.offset


@dataclass
class TorqueState(Record):
    memory: Array = buffer()


class ComputedTorque(Actuation):
    """Each command is the model's effort for the policy's acceleration, within the limits."""

    def __init__(self, robot: Manipulator) -> None:
        count, size = len(robot.links), unknowns(robot).size
        signals = count * (size + 2)  # the efforts' slopes by the unknowns, their misfit, and they
        memory = sym.Layout(
            learnt=size,
            covariance=size**2,
            once=signals,
            twice=signals,
            last=3 * count,
            asked=count,
        )
        sizes = {"memory": memory.size, "state": 2 * count, "controls": count, "elapsed_s": 1}
        self._law = CompiledFunction(sym.trace(partial(_tick, robot, memory), **sizes))
        self.state, views = (
            TorqueState(self._law.inputs["memory"]),
            memory.views(self._law.inputs["memory"]),
        )
        self.learnt, views.covariance[:] = (
            views.learnt,
            np.diag(_sizes(robot).unknowns ** 2).ravel(),
        )

    def command(self, state: Array, controls: Array, measured_after_s: float) -> Array:
        inputs, outputs = self._law.inputs, self._law.outputs
        inputs["state"][:], inputs["controls"][:] = state, controls
        inputs["elapsed_s"][0] = measured_after_s
        self._law()
        if outputs["is_finite"].item():
            inputs["memory"][:] = outputs["memory_next"]
        return outputs["efforts"].copy()


class _Sizes(NamedTuple):
    inertia: Array  # that each joint moves, by the URDF
    noise: Array  # the deviation of a measured effort
    unknowns: Array  # their deviations at first


@sym.per_robot
def _sizes(robot: Manipulator) -> _Sizes:
    count, units = len(robot.links), joint_units(robot)
    q, a = np.clip(np.full(count, 0.7), *working_range(robot)), ca.SX.sym("a", count)
    inertia = ca.evalf(ca.jacobian(robot.inverse_dynamics((ca.SX(q), ca.SX.zeros(count), a)), a))
    own, payload_kg = (
        inertia.full().diagonal(),
        _PAYLOAD_SHARE * sum(link.mass for link in robot.links),
    )
    # A wrist may turn next to nothing of the URDF, but its gear and its load count.
    lever_m = 0.1 * robot.reach_m
    moved = own + payload_kg * (lever_m / units) ** 2
    noise = moved * units * _NOISE_M_S2 / robot.reach_m
    payload = [payload_kg, *[payload_kg * lever_m] * 3]
    return _Sizes(
        own, noise, np.r_[payload, moved / 10 + 2 * (moved - own), 10 * moved, 3 * noise, noise]
    )


def _tick(
    robot: Manipulator,
    layout: sym.Layout,
    memory: ca.SX,
    state: ca.SX,
    controls: ca.SX,
    elapsed_s: ca.SX,
) -> dict[str, Any]:
    count, old = len(robot.links), layout.split(memory)
    signals = _signals(robot, state, old.last, elapsed_s)
    once, twice = (
        ca.project(ca.reshape(each, count, -1), signals.sparsity())
        for each in (old.once, old.twice)
    )
    once += sym.lag(elapsed_s, _FILTER_S) * (signals - once)
    twice += sym.lag(elapsed_s, _FILTER_S) * (once - twice)
    blur = _DELAY_S / _FILTER_S * (once - twice)[:, -1]
    learnt, covariance = _update(robot, old, twice[:, :-2], twice[:, -2], blur, elapsed_s)
    filtered = {"once": ca.densify(once), "twice": ca.densify(twice)}
    new = layout.join(
        learnt=learnt, covariance=covariance, last=old.last, asked=old.asked, **filtered
    )
    new = ca.if_else(elapsed_s > 0, new, memory)
    q, v = ca.vertsplit(state, count)
    asked = old.asked + elapsed_s * controls
    asked = ca.if_else(elapsed_s > 0, asked + sym.lag(elapsed_s, _ASKED_S) * (v - asked), v)
    new[layout.slices["asked"]] = asked
    wanted = _command(robot, layout.split(new), q, v, controls)
    limited = sym.clip(wanted, -robot.effort_limits, robot.effort_limits)
    new[layout.slices["last"]] = ca.vertcat(state, limited)
    return {"efforts": limited, "memory_next": new, "is_finite": ca.sumsqr(new) < 1e100}


def _signals(robot: Manipulator, state: ca.SX, last: ca.SX, elapsed_s: ca.SX) -> ca.SX:
    """For each joint in the last tick: the slopes, the effort left to them, and all of it."""
    count, free = len(robot.links), ca.SX.sym("learnt", unknowns(robot).size)
    (q, v), (last_q, last_v, acted) = ca.vertsplit(state, count), ca.vertsplit(last, count)
    seen = (q + last_q) / 2, (v + last_v) / 2, (v - last_v) / ca.fmax(elapsed_s, 1e-6)
    needed = efforts(robot, *seen, free, sym.clip(seen[1] / (_SLIDING * joint_units(robot)), -1, 1))
    slopes, rigid = ca.substitute([ca.jacobian(needed, free), needed], [free], [0 * free])
    return ca.horzcat(slopes, acted - rigid, acted)


def _update(
    robot: Manipulator, old: Any, slopes: ca.SX, misfit: ca.SX, blur: ca.SX, elapsed_s: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """The Kalman filter's step, one joint at a time. `blur` is what a delay could explain."""
    (_, noise, first), learnt = _sizes(robot), ca.SX(old.learnt)
    # An error lasts as long as the filters remember it, however many ticks that is.
    lasts_s = 4 * _FILTER_S
    variances = (noise**2 + blur**2) * lasts_s / ca.fmax(elapsed_s, 1e-6)
    drift = first**2 / _FORGETTING_S
    drift[unknowns(robot).slices["offset"]] = noise**2 * lasts_s * _OFFSET_PER_S**2
    covariance = symmetric(ca.reshape(old.covariance, len(first), -1))
    # An unknown that nothing excites does not become ever more uncertain.
    covariance += ca.diag(elapsed_s * drift * (ca.diag(covariance) < 10 * first**2))
    for j, row in enumerate(ca.vertsplit(slopes)):
        reach = covariance @ row.T
        gain = reach * (1 / (row @ reach + variances[j]))
        learnt += gain * (misfit[j] - row @ learnt)
        covariance = symmetric(covariance - gain @ reach.T)
    return learnt, covariance


def _command(robot: Manipulator, memory: Any, q: ca.SX, v: ca.SX, a: ca.SX) -> ca.SX:
    """The model's effort, and what the model has lately missed, as by a disturbance observer.

    What acts with the motion is never less than in the URDF, or the arm could shake.
    """
    parts, lately = unknowns(robot), ca.reshape(memory.twice, v.numel(), -1)
    moving = ca.fmax(memory.learnt, 0)
    moving[parts.slices["payload_moment"]] = moving[parts.slices["offset"]] = 0
    load = parts.slices["payload_moment"].stop
    used = ca.vertcat(memory.learnt[:load], moving[load:])
    known, rest = parts.split(moving), ca.SX.zeros(v.numel())
    # Friction's slope is a feedback gain too, which a light joint bears less of.
    inertia = _sizes(robot).inertia + known.armature
    slow = ca.fmax(_SLIDING * joint_units(robot), _AHEAD_S * known.friction / inertia)
    total = efforts(
        robot, q, memory.asked, a, moving, sym.clip((memory.asked + _AHEAD_S * a) / slow, -1, 1)
    )
    total += efforts(robot, q, rest, rest, used) - efforts(robot, q, rest, rest, moving)
    return total + lately[:, -2] - lately[:, :-2] @ used
