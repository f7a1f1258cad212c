"""Plans a barrel roll from standing, once for each robot.

The robot faces along x, its feet's centres are at height 0, and its left side goes over the top.
"""

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.legs import bearing_torques
from msddp_mpc.quadruped.dynamics.multibody import STATE
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import STEP_S
from msddp_mpc.quadruped.models.whole_body import model
from msddp_mpc.quadruped.models.whole_body.model import KNOT, LAG_S, NX
from msddp_mpc.quadruped.models.whole_body.references import joint_inertias
from msddp_mpc.quadruped.reference.knot import parameter_layout
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.solver import Problem, RecedingSolver

FRICTION, TORQUE_RATIO = 0.45, 0.85  # the plan keeps some of each for the MPC
_RIGHT_LIFTS_S, _LEFT_LIFTS_S, _LANDS_S, _ENDS_S = 0.36, 0.42, 0.84, 1.24
_OPTIONS = {"order": 1, "max_iterations": 150, "cost_tolerance": 1e-5, "min_step_size": 1e-3}
# In the units of `weights`. Were the turn held to in the air, the legs would flail to keep up.
_ON_GROUND = (20, 100, 100, 10, 1, 30, 0.02, 0.5, 0.5, 2, 0.5, 0.5)
_IN_AIR = (2, 100, 100, 10, 0, 0, 0, 0.5, 0.5, 2, 0.5, 0)
_LANDED = (200, 100, 100, 10, 0, 300, 0.4, 0.5, 0.5, 2, 2, 2)
_ANGLES = (6.0, 0.2, 0.2)  # a leg that swings far out to the side can jam on the trunk
_SPEED, _EFFORT, _FORCE, _FOOTHOLD, _TOUCHDOWN = 0.01, 4e-6, 0.5, 300.0, 1e5
_MOST_VIOLATION, _MOST_DEFECT, _MOST_MISS_M = 0.05, 0.05, 0.015


@dataclass(frozen=True)
class RollPlan:
    """A barrel roll, with a row for each knot. `fault` says why the robot cannot make it."""

    takeoffs: tuple[int, ...]
    touchdown: int
    xs: Array
    us: Array
    parameters: Array  # of a knot that follows this plan
    fault: str


@sym.per_robot
def plan_roll(robot: Robot, terms: UserTerms = ()) -> RollPlan:
    """Solve for the roll. The user's terms are off, and here only to share the MPC's kernel."""
    time = Scale.of(robot).time
    right, left, lands, ends = (
        round(at_s * time / STEP_S) for at_s in (_RIGHT_LIFTS_S, _LEFT_LIFTS_S, _LANDS_S, _ENDS_S)
    )
    takeoffs = (right, left, right, left)
    parameters = _sketch(robot, takeoffs, lands, ends)
    parameters = np.pad(parameters, [(0, 0), (0, parameter_layout(terms).size)])
    knots = KNOT.views(parameters)
    xs = np.hstack([knots.body, knots.angles, knots.speeds])
    us = knots.contact[:-1].repeat(3, axis=1) * bearing_torques(robot)
    options = Config().solver.model_copy(update=_OPTIONS | {"precision": "double"})
    arguments: dict[str, Any] = model.formulation(robot, terms).arguments | {"horizon": ends}
    solver = RecedingSolver(Problem(**arguments), options, soft=True)
    result = solver.step(xs[0], parameters, xs=xs, us=us)
    xs, us = result.xs, np.vstack([result.us, result.us[-1]])
    x, readout = ca.SX.sym("x", NX), model.formulation(robot, terms).readout.step
    feet = ca.Function("feet", [x], [sym.column(model.feet_world(robot, x))])(xs.T).full().T
    forces = readout(x=xs.T, u=us.T, p=parameters.T)["field_forces_world"].full().T
    heights = feet[:, 2::3] / Scale.of(robot).length
    fault = ""
    if not (result.defect < _MOST_DEFECT and result.violation < _MOST_VIOLATION):
        fault = "its motors, joints or grip are not enough"
    elif max(-heights.min(), np.abs(heights[lands + 1]).max()) > _MOST_MISS_M:
        fault = "it cannot stay in the air for long enough"
    elif abs(xs[-1, 0] - 2 * math.pi) > 0.1:
        fault = "it cannot turn fast enough"
    knots.body[:], knots.angles[:], knots.speeds[:] = np.hsplit(xs, [12, 24])
    knots.feet_world[:], knots.forces_world[:] = feet, forces
    knots.feet_world[lands + 1 :, 2::3] = 0
    return RollPlan(takeoffs, lands, xs, us, parameters, fault)


def _sketch(robot: Robot, takeoffs: tuple[int, ...], lands: int, ends: int) -> Array:
    """The parameters of a steady turn on a parabola, with the legs as when standing."""
    scale, index = Scale.of(robot), np.arange(ends + 1)
    parameters = np.zeros((ends + 1, KNOT.size))
    knots = KNOT.views(parameters)
    knots.step_s[:], knots.lag_s[:], knots.terminal[:] = STEP_S, LAG_S, 3
    knots.friction[:], knots.torque_ratio[:] = FRICTION, TORQUE_RATIO
    knots.ground_axes_world[:], knots.angles[:] = np.eye(3).ravel(), robot.stand_angles
    knots.contact[:] = (index[:, None] < takeoffs) | (index[:, None] >= lands)

    flight_s = (lands - min(takeoffs)) * STEP_S
    progress = ((index - min(takeoffs)) * STEP_S / flight_s).clip(0, 1)
    flies, homes = (progress > 0) & (progress < 1), robot.stand_feet - robot.com
    body, height_m = BODY.views(knots.body), -homes[:, 2].mean()
    body.rpy[:, 0], body.angular_velocity_body[:, 0] = (
        math.tau * progress,
        flies * math.tau / flight_s,
    )
    body.com_world[:, 2] = height_m + GRAVITY * flight_s**2 / 2 * progress * (1 - progress)
    body.velocity_world[:, 2] = flies * GRAVITY * flight_s * (0.5 - progress)
    knots.forces_world[:, 2::3] = knots.contact * scale.weight_n / 4
    knots.feet_world[:], knots.follows[:] = (homes * [1, 1, 0]).ravel(), 1

    phases = np.array([_ON_GROUND, _IN_AIR, _LANDED])[np.digitize(index, [min(takeoffs), lands])]
    units = np.repeat([1, scale.length, 1 / scale.time, scale.speed], 3)
    weights, swinging = STATE.views(knots.state_weights), 1 - knots.contact.repeat(3, axis=1)
    weights.body[:] = np.sqrt(phases) / units
    weights.angles[:], weights.speeds[:] = np.sqrt(4 * _ANGLES), math.sqrt(_SPEED) * scale.time
    efforts = np.sqrt(_EFFORT * (swinging + 0.01)) * scale.time**2
    knots.torque_weights[:] = efforts / joint_inertias(robot)
    knots.force_weight[:] = math.sqrt(_FORCE) / scale.weight_n
    knots.foot_weights[lands + 1 : lands + 3] = np.sqrt([_FOOTHOLD, _TOUCHDOWN] * 4) / scale.length
    return parameters
