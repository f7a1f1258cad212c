"""The values that pass between estimator, MPC, low-level law and robot.

Units are SI. Legs are ordered FR, FL, HR, HL, and joints as in `Robot.joint_names`. "World" is
the `odom` frame, whose z axis points up.
"""

from collections import deque
from dataclasses import dataclass, field
from enum import Enum
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from msddp_mpc.basics import Array

WORLD_FRAME = "odom"
TICK_S = 0.002
TIME_JUMP_S = 0.1  # a stamp this far off is a new clock, not a late message
MOTOR_LOOP = ("feedforward", "positions", "velocities", "stiffness", "damping")
POLICY_STATES = {"hkd": 12, "whole_body": 36}  # by `mpc.model`
NO_SLIP = 2.0  # a coefficient of friction that limits nothing
_MOVING_RAD_S = 1.0

Sample = TypeVar("Sample")


@dataclass(slots=True)
class Imu:
    """An IMU sample, as in sensor_msgs/Imu: level and at rest, it reads +g on z.

    It is in the frame of `Robot.imu_link`, unless `frame` names `Robot.base_link`.
    """

    time: float
    quaternion_xyzw: Array | None  # None from an IMU that gives no orientation
    angular_velocity_body: Array
    acceleration_body: Array
    frame: str = ""


@dataclass(slots=True)
class Joints:
    """Measured angles and speeds of the twelve joints."""

    time: float
    positions: Array
    velocities: Array

    def repeats(self, positions: Array, velocities: Array) -> bool:
        """Whether it holds these values again though the joints move, as from a stalled driver."""
        if self.velocities[0] != velocities[0] or self.positions[0] != positions[0]:
            return False
        is_same = (self.positions == positions).all() and (self.velocities == velocities).all()
        return bool(is_same and np.abs(velocities).max() > _MOVING_RAD_S)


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
    the centre of mass (world). A whole-body state goes on with the joints' angles and speeds, and
    holds for swinging legs too. It follows the trunk's point at the standing centre of mass.
    """

    time: float  # stamp of the state that it was solved for
    times: Array  # (n,) counted from `time`
    states: Array  # (n, 12), or (n, 36) for the whole body
    torques: NDArray[np.float32]  # (n, 12) feedforward
    gains: NDArray[np.float32]  # (n, 12, 12 or 36) joint torque per state error
    joint_positions: NDArray[np.float32]  # (n, 12) the angles that torques and gains assume
    swings: Array  # (4, 2, 6) each leg's next two: take-off, touchdown, foothold xyz, clearance
    ground_normal_world: Array  # (3,)
    cost: float
    defect: float


@dataclass(slots=True)
class JointCommand:
    """What the motors are to do. Joint arrays are in the order of `Robot.joint_names`.

    Motors with a loop of their own apply
    `feedforward + stiffness * (positions - q) + damping * (velocities - qd)`. `torques` is that sum
    at the sample which the command answers. Without `low_level.motor_loop`, the gains are zero.
    """

    time: float
    torques: Array
    contacts: Array  # (4,) how far each foot can be trusted to be planted, 0 to 1
    motor_loop: Array | None = None  # (5, 12) in the order of `MOTOR_LOOP`

    @property
    def feedforward(self) -> Array:
        """The feedforward torques, in N m."""
        return self.torques if self.motor_loop is None else self._row(0)

    @property
    def positions(self) -> Array:
        """The target angles, in rad."""
        return self._row(1)

    @property
    def velocities(self) -> Array:
        """The target speeds, in rad/s."""
        return self._row(2)

    @property
    def stiffness(self) -> Array:
        """The position gains, in N m/rad."""
        return self._row(3)

    @property
    def damping(self) -> Array:
        """The velocity gains, in N m s/rad."""
        return self._row(4)

    def _row(self, index: int) -> Array:
        return np.zeros(12) if self.motor_loop is None else self.motor_loop[index]


@dataclass(frozen=True)
class Move:
    """A smooth motion of the joints to a pose."""

    angles: Array
    duration_s: float
    strength: tuple[float, float] = (1.0, 1.0)  # the factor on all torques, at the start and end
    bears_weight: bool = True


class Pose(NamedTuple):
    """The trunk's offset from its normal stance: radians, and metres up."""

    roll: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0
    height: float = 0.0


class LegReport(NamedTuple):
    """What the low-level law has learnt of the legs, for the MPC."""

    foot_mass: float = 0.0  # kg, beyond the URDF's figure
    saturation: float = 0.0  # the share of recent swings' time spent at a torque limit
    strikes: int = 0  # how often a swinging foot has hit an edge


class ContactReport(NamedTuple):
    """Where the feet's contacts differ from the plan, for the MPC."""

    friction: float = NO_SLIP  # the coefficient that slips have shown
    misses: int = 0  # how often a foot has found no ground where it was due
    retry_ends: tuple[float, ...] = (0.0,) * 4  # the stamp at which a struck foot will land, or 0


class Mode(Enum):
    """What the low-level controller is doing."""

    PASSIVE = "passive"  # damping only, until told to stand
    STANDING_UP = "standing_up"
    HOLDING = "holding"  # standing on joint control, waiting for a policy
    ACTIVE = "active"  # following the MPC
    BRAKING = "braking"  # following the MPC to a stand, to lie down or to wait for the IMU
    LYING_DOWN = "lying_down"
    FALLEN = "fallen"  # damping only, until told to stand or recover
    RECOVERING = "recovering"  # rolling onto the belly, to stand up
    STOPPED = "stopped"  # emergency stop: damping only, until released


LIMP = (Mode.PASSIVE, Mode.FALLEN, Mode.STOPPED)
FOLLOWING = (Mode.ACTIVE, Mode.BRAKING)  # the MPC


@dataclass
class Recent(Generic[Sample]):
    """The last samples of a stream, to find the one that goes with a late state."""

    samples: deque[tuple[float, Sample]] = field(default_factory=deque)  # each with its stamp

    def __post_init__(self) -> None:
        self.samples = deque(self.samples, maxlen=256)

    def add(self, time: float, sample: Sample) -> None:
        if self.samples and time < self.samples[-1][0] - TIME_JUMP_S:
            self.samples.clear()
        self.samples.append((time, sample))

    def forget_before(self, time: float) -> None:
        """Drop the samples that `nearest` cannot give for this time or a later one."""
        while len(self.samples) > 1 and self.samples[1][0] <= time:
            self.samples.popleft()

    def nearest(self, time: float) -> Sample:
        """The sample whose stamp is nearest to `time`. There must be at least one."""
        later, best = self.samples[-1]
        for stamp, sample in reversed(self.samples):
            if stamp <= time:
                return sample if time - stamp <= later - time else best
            later, best = stamp, sample
        return best
