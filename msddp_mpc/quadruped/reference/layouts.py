"""The vectors that compiled code takes: a cycle's inputs and memory, weights, the schedule."""

from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.schedule import SWING_SLOTS
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Weights

Parts = SimpleNamespace  # a vector's parts by name, as `Layout.split` gives them

CYCLE = sym.Layout(
    knot=1,  # the one that the present lies in
    first_step_s=1,
    elapsed_s=1,  # since the last cycle
    plan_part=1,  # how far the present lies between the old plan's first two states
    kept_knots=1,  # of the old plan; negative if there is none
    restart=1,  # 1 while the robot does not follow the plan: start afresh from where it is
    standing=1,
    twist=3,  # vx, vy and yaw rate, as ramped
    target_twist=3,
    ramp_s=1,
    width_ratio=1,
    height_m=1,  # of the centre of mass over the feet
    pose_rpy=3,  # of the trunk, from the ground's tilt and the heading
    is_uneven=1,  # 1 on ground of level steps, 0 where its tilt is a slope
    friction=1,
    torque_ratio=1,
    foot_mass=1,
    adaptation_per_s=1,
    is_calm=1,  # 1 in a calm walk
    follows_load=1,  # 1 while errors of the plan can be put down to a load
)
MEMORY = sym.Layout(
    footprints_world=12,  # where each foot last stood
    footprint_weights_s=4,  # how long each has been seen still, in this stance
    ground_point_world=3,  # the ground here is the plane of the feet's centres
    ground_gradient_world=2,
    anchor_world=2,  # where the reference is now
    anchor_yaw=1,
    trim=1,  # the share by which the reference is slower than the command
    yaw_error=1,  # how far the course is turned from the anchor's yaw
    height_m=1,
    linear_bias_heading=3,  # accelerations that the model lacks, under a load of one weight
    angular_bias_body=3,
)
WEIGHTS = sym.Layout(
    body=12,
    foothold=1,
    force=1,
    swing_angle=1,
    swing_speed=1,
    swing_foot=1,
    swing_effort=1,
    terminal=1,
    crossing=1,
    strain=1,
    abduction=1,
)


def in_stance(swings: ca.SX, leg: int, knot: Any) -> ca.SX:
    takeoffs, touchdowns = leg_swings(swings, leg)
    return 1 - ca.sum2((takeoffs <= knot) * (knot < touchdowns))


def leg_swings(swings: ca.SX, leg: int) -> tuple[ca.SX, ca.SX]:
    """Rows of take-off and touchdown knots, from `Schedule.swings`."""
    slots = slice(leg * SWING_SLOTS, (leg + 1) * SWING_SLOTS)
    return swings[0, slots], swings[1, slots]


def com_aside(robot: Robot) -> float:
    """How far left of the feet's middle the centre of mass is. The feet stay under the hips."""
    return float(robot.com[1] - robot.stand_feet[:, 1].mean())


def scaled_weights(weights: Weights, scale: Scale) -> list[float]:
    w, length, time, speed = weights, scale.length**-2, scale.time**2, scale.speed**-2
    return WEIGHTS.flat(
        body=(
            *(w.roll, w.pitch, w.yaw),
            *(w.position * length, w.position * length, w.height * length),
            *(w.roll_rate * time, w.pitch_rate * time, w.yaw_rate * time),
            *(w.velocity * speed, w.velocity * speed, w.vertical_velocity * speed),
        ),
        foothold=w.foothold * length,
        force=w.force / scale.weight_n**2,
        swing_angle=w.swing_angle,
        swing_speed=w.swing_speed * time,
        swing_foot=w.swing_foot * length,
        swing_effort=w.swing_effort * time**2,
        terminal=w.terminal,
        crossing=w.crossing,
        strain=w.strain,
        abduction=w.abduction * w.swing_speed * time,
    )
