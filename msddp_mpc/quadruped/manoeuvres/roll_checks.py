"""Why a barrel roll must not begin now."""

import math
from types import SimpleNamespace

import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.manoeuvres.roll_plan import FRICTION, RollPlan
from msddp_mpc.settings.config import Config

_LEAST_TORQUE_RATIO = 0.95
_MOST_TILT_RAD, _MOST_RATE_RAD_S, _MOST_SPEED_M_S = 0.06, 0.5, 0.1
_MOST_SLOPE, _MOST_HEIGHT_M = 0.05, 0.02
_MOST_MISFIT = 0.06  # of the robot's weight
_ROOM_M = 0.7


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
    """Why not from this state, or nothing. `memory` has views of `MEMORY`."""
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
