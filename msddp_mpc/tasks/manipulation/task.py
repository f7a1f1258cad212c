"""The arm's task. It plans accelerations, and the low-level law turns them into efforts.

So the dynamics are exact at any step, and the inverse dynamics enter as the limits on effort.
"""

import math
import os
from collections.abc import Iterable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike
from msddp_mpc.mpc import Task, Term
from msddp_mpc.mpc.terms import as_list
from msddp_mpc.robot.manipulator import Manipulator, load_manipulator, read_urdf
from msddp_mpc.tasks.manipulation import geometry
from msddp_mpc.tasks.manipulation.goals import JointGoal
from msddp_mpc.tasks.manipulation.torques import ComputedTorque, efforts, unknowns

SPHERES = 3
_SPEED_SHARE, _EFFORT_SHARE = 0.9, 0.9  # of the limits; the rest is for the model's errors
_FASTEST_START_S = 0.12  # from rest to the speed limit
_NEAR = 0.1  # reaches, or tens of radians; further off, the joints' goal leads the way
_ESCAPE_PER_S = 0.3  # reaches, out of a sphere that the arm is found in
_BRAKING_RAD_S = 15.0
_CONFIG = {"mpc.rate_hz": 250.0, "solver.order": 1, "low_level.policy_timeout_s": 0.1}


def arm(urdf: PathLike, tool: str | None = None, *, terms: Iterable[Term] = ()) -> Task:
    """The task of an arm with a fixed base, from its URDF or xacro file.

    The joints from the root to the link `tool` move, and others are locked. A controller takes
    their positions and velocities, and returns their efforts, in the order of `joint_names`. The
    arm holds still until `terms.tool_position.target` is set. `terms` are further ones of your own.
    """
    if not isinstance(urdf, str | os.PathLike):
        raise InputError(f"urdf is {urdf!r:.80}: should be a file's path")
    return Arm(load_manipulator(read_urdf(urdf), tool, str(urdf)), terms)


class Arm(Task):
    """A knot has the joints' `position`, `velocity`, `acceleration` and `effort`, and the tool's
    `tool_position` and `tool_rotation`."""

    def __init__(self, robot: Manipulator, terms: Iterable[Term] = ()) -> None:
        count, speeds = len(robot.links), _SPEED_SHARE * robot.speed_limits
        self.robot, self.joint_names, self._frame = robot, robot.joint_names, robot.root
        self._learnt_size = unknowns(robot).size
        self._given = {"goal": count, "goal_pose": 12, "first_position": count, "first_time": 1}
        self._given |= {"learnt": self._learnt_size}
        lower, upper = geometry.working_range(robot)
        fastest = np.minimum(speeds, 5 * geometry.joint_units(robot)) / _FASTEST_START_S
        super().__init__(
            states={"position": count, "velocity": count},
            controls={"acceleration": count},
            dynamics=lambda knot: [knot.velocity, knot.acceleration],
            terms=[*_terms(robot), *as_list(terms)],
            horizon=15,
            step_s=0.04,
            bounds={
                "position": (lower, upper),
                "velocity": (-speeds, speeds),
                "acceleration": (-fastest, fastest),
            },
            outputs={
                "tool_position": lambda knot: robot.kinematics(knot.position)[0][-1],
                "tool_rotation": lambda knot: robot.kinematics(knot.position)[1].T,
                "effort": lambda k: efforts(
                    robot, k.position, k.velocity, k.acceleration, k.learnt
                ),
                "skeleton": lambda knot: robot.kinematics(knot.position)[0],
            },
            fallback=partial(_brake, lower, upper),
            start={
                "position": np.where(
                    lower * upper < -0.1, 0.0, (np.maximum(lower, -9) + np.minimum(upper, 9)) / 2
                )
            },
            config=_CONFIG,
        )

    def _reference(self) -> JointGoal:
        return JointGoal(self.robot, SPHERES)

    def _actuation(self) -> ComputedTorque:
        return ComputedTorque(self.robot)

    def _unwrapped(self, state: Array, last: Array) -> Array:
        for j in np.flatnonzero(self.robot.upper_limits == math.inf):
            state[j] = last[j] + math.remainder(state[j] - last[j], math.tau)
        return state


def _terms(robot: Manipulator) -> list[Term]:
    count, units, reach_m = len(robot.links), geometry.joint_units(robot), robot.reach_m

    def position(knot: Any, target: ca.SX) -> ca.SX:
        error = (knot.tool_position - knot.goal_pose[:3]) / reach_m
        return geometry.is_given(target) * sym.saturated(error, _NEAR)

    def orientation(knot: Any, target: ca.SX) -> ca.SX:
        error = geometry.rotation_error(
            ca.reshape(knot.tool_rotation, 3, 3).T, ca.reshape(knot.goal_pose[3:], 3, 3)
        )
        return geometry.is_given(target) * sym.saturated(error, 3 * _NEAR)

    def keep_off(knot: Any, centre: ca.SX, radius: ca.SX) -> ca.SX:
        sphere = ca.vertcat(centre, radius)
        room = geometry.clearances(robot, sym.triples(knot.skeleton), sphere)
        first = geometry.clearances(robot, robot.kinematics(knot.first_position)[0], sphere)
        return room + ca.fmax(-first - _ESCAPE_PER_S * reach_m * (knot.time - knot.first_time), 0)

    def spare_effort(knot: Any) -> list[ca.SX]:
        share = knot.effort / robot.effort_limits
        return [_EFFORT_SHARE - share, _EFFORT_SHARE + share]

    def posture(knot: Any, target: ca.SX) -> ca.SX:
        return (knot.position - target) / units

    sphere = {"centre": [0.0] * 3, "radius": 0.0}
    return [
        Term("tool_position", "residual", position, 10.0, {"target": [0.0] * 3}, terminal=True),
        Term(
            "tool_orientation", "residual", orientation, 1.0, {"target": [0.0] * 4}, terminal=True
        ),
        Term("posture", "residual", posture, 0.0, {"target": [0.0] * count}, terminal=True),
        Term("goal", "residual", lambda k: (k.position - k.goal) / units, 2.0, terminal=True),
        Term("speed", "residual", lambda k: k.velocity / units, 0.025, terminal=True),
        Term("smoothness", "residual", lambda k: k.acceleration / units, 1e-4),
        Term("effort_limits", "inequality", spare_effort),
        *(
            Term(f"sphere_{i + 1}", "inequality", keep_off, 1.0, sphere, True)
            for i in range(SPHERES)
        ),
    ]


def _brake(lower: Array, upper: Array, knot: Any, held: Any) -> ca.SX:
    """Critically damped, towards where the arm comes to rest without turning back."""
    rest = held.position + held.velocity / _BRAKING_RAD_S
    rest = sym.clip(rest, ca.fmin(lower, held.position), ca.fmax(upper, held.position))
    return _BRAKING_RAD_S * (_BRAKING_RAD_S * (rest - knot.position) - 2 * knot.velocity)
