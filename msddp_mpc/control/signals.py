"""The values that pass between estimator, MPC, low-level law and robot.

Units are SI. Legs are ordered FR, FL, HR, HL, and joints as in `Robot.joint_names`. "World" is
the `odom` frame, whose z axis points up.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from msddp_mpc.basics import Array

TICK_S = 0.002
TIME_JUMP_S = 0.1  # a stamp this far off is a new clock, not a late message


@dataclass(slots=True)
class Imu:
    """An IMU sample at the trunk's origin, in its axes. At rest it reads +g on z."""

    time: float
    quaternion_xyzw: Array
    angular_velocity_body: Array
    acceleration_body: Array


@dataclass(slots=True)
class Joints:
    """Measured angles and speeds of the twelve joints."""

    time: float
    positions: Array
    velocities: Array


@dataclass(slots=True)
class BodyState:
    """Pose and twist of the trunk, as in nav_msgs/Odometry."""

    time: float
    position_world: Array
    quaternion_xyzw: Array
    linear_velocity_body: Array
    angular_velocity_body: Array


@dataclass(slots=True)
class Policy:
    """The start of an MPC plan, n knots long. It ends with its last knot's start.

    From `times[k]` on, a stance leg applies `torques[k] + gains[k] @ (state - states[k])`. A state
    is roll, pitch, yaw, then the centre of mass (world), angular velocity (body) and velocity of
    the centre of mass (world).
    """

    time: float  # stamp of the state that it was solved for
    times: Array  # (n,) counted from `time`
    states: Array  # (n, 12)
    torques: NDArray[np.float32]  # (n, 12) feedforward
    gains: NDArray[np.float32]  # (n, 12, 12) joint torque per state error
    joint_positions: NDArray[np.float32]  # (n, 12) the angles that torques and gains assume
    swings: Array  # (4, 2, 6) each leg's next two: take-off, touchdown, foothold xyz, clearance
    ground_normal_world: Array  # (3,)
    cost: float
    defect: float


@dataclass(slots=True)
class JointCommand:
    """Torques for the motors, and how far each foot can be trusted to be planted (0 to 1)."""

    time: float
    torques: Array
    contacts: Array


class Mode(Enum):
    """What the low-level controller is doing."""

    PASSIVE = "passive"  # damping only, until told to stand
    STANDING_UP = "standing_up"
    HOLDING = "holding"  # standing on joint control, waiting for a policy
    ACTIVE = "active"  # following the MPC
    LYING_DOWN = "lying_down"
    FALLEN = "fallen"  # damping only, until told to stand
    STOPPED = "stopped"  # emergency stop: damping only, until released


class Request(Enum):
    """What an operator can ask of the low-level controller."""

    STAND_UP = "stand_up"
    LIE_DOWN = "lie_down"
    STOP = "stop"
    RELEASE = "release"
