"""The longest jump that a robot's knees allow."""

import math
from functools import lru_cache
from types import SimpleNamespace

import numpy as np

from msddp_mpc.basics import GRAVITY
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.dynamics.knees import knees, motor_strength
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.reference.footholds import load_offset
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

_SHORTEST_FLIGHT_S = 0.05
_STEP_S = 0.001
_CROUCH = 0.8  # of the standing leg's length, where the push begins
_TORQUE_SHARE = 0.6  # balance shifts the load between the legs, and they have mass of their own


def possible_flight_s(
    robot: Robot, config: Config, asked_s: float, memory: SimpleNamespace
) -> float:
    """The flight time, cut to what the robot can do. Raises InputError if it is refused.

    `memory` has views of `MEMORY`, with the load that has been learnt.
    """
    longest_s = config.command.max_flight_s * Scale.of(robot).time
    if not _SHORTEST_FLIGHT_S <= asked_s <= longest_s + 1e-9:
        raise InputError(
            f"jump is {asked_s}: the flight time should be {_SHORTEST_FLIGHT_S} to "
            f"{longest_s:.3g} s (command.max_flight_s)"
        )
    possible_s = longest_flight_s(robot, config.safety.torque_ratio * _strength(robot, memory))
    if possible_s < _SHORTEST_FLIGHT_S:
        raise InputError(
            f"jump is {asked_s}: the longest that this robot's knees allow is {possible_s:.2f} s, "
            "which is no jump"
        )
    return min(asked_s, possible_s)


def _strength(robot: Robot, memory: SimpleNamespace) -> float:
    """The share of its model's push that is left to the leg with the most load."""
    offset_m = np.abs(load_offset(robot, memory.angular_bias_body))
    unevenness = 1 + (offset_m / np.abs(robot.stand_feet[:, :2]).mean(axis=0)).sum()
    return min(round(float((1 + memory.linear_bias_heading[2] / GRAVITY) / unevenness), 2), 1.0)


@lru_cache(maxsize=32)
def longest_flight_s(robot: Robot, torque_ratio: float) -> float:
    """The flight that a straight push gives, with the weakest knee in every leg."""
    speeds = []
    for knee in knees(robot):
        length, speed = max(_CROUCH * knee.standing, knee.shortest), 0.0
        while length < knee.longest:
            lever = float(knee.lever(length))
            strength = float(motor_strength(speed / (lever * knee.speed_limit)))
            force = 4 * _TORQUE_SHARE * torque_ratio * knee.torque_limit * strength / lever
            if (acceleration := force / robot.mass - GRAVITY) < 0.01:
                break
            length, speed = length + _STEP_S * speed, speed + _STEP_S * acceleration
        speeds.append(speed)
    # The shanks stay behind on the ground, and take their share of the speed from the rest.
    rising_share = 1 - robot.link_masses[:, 2].sum() / robot.mass
    return math.floor(100 * 2 * rising_share * min(speeds) / GRAVITY) / 100


def shortening(flight_s: float, asked_s: float) -> str:
    """What to tell whoever asked for a jump, if it was cut."""
    if flight_s >= asked_s:
        return ""
    return f"the jump of {asked_s:g} s is shortened to {flight_s:g} s, the knees' longest"
