"""The simulated IMU and joint encoders, with seeded errors."""

import math
from functools import lru_cache

import mujoco
import numpy as np
import pinocchio

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.quadruped.signals import TICK_S, Imu, Joints
from msddp_mpc.sim.plants.hardware import Hardware
from msddp_mpc.sim.plants.mjcf import quaternion_wxyz

# Standard deviations. The IMU's white noise is no less than in MIT's Mini Cheetah simulator.
ORIENTATION_NOISE_RAD = 0.0035
ACCELEROMETER_NOISE_M_S2 = 0.02
ANGLE_NOISE_RAD = 0.0002
SPEED_NOISE_RAD_S = 0.03

# The parts of one sample.
_TURN_WXYZ, _GYRO, _ACCELEROMETER = slice(0, 4), slice(4, 7), slice(7, 10)
_ANGLES, _SPEEDS = slice(10, 22), slice(22, 34)
_WIDTH = 34

_XYZW = np.array([1, 2, 3, 0])
_BLOCK_TICKS = 500
_STREAM = 2  # keeps these draws apart from the others made with the same seed
_FLAWS_STREAM = 4


class Sensors:
    """The IMU and encoders. Call `measure` once a tick, and `read` as often as needed."""

    def __init__(self, hardware: Hardware, imu_pose: Array, frame: str, seed: int) -> None:
        self._hardware, self._frame, self._seed = hardware, frame, seed
        self._random = random = np.random.default_rng([seed, _FLAWS_STREAM])
        self._offsets = hardware.encoder_offset * random.uniform(-1, 1, 12)
        heading, tilt = random.uniform(0, math.tau), math.radians(hardware.imu_tilt_deg)
        askew = pinocchio.exp3(tilt * np.array([math.cos(heading), math.sin(heading), 0]))
        self._lever, self._axes = imu_pose[:3, 3].tolist(), askew @ imu_pose[:3, :3]
        self._mount_wxyz = quaternion_wxyz(self._axes)
        filter_s = hardware.speed_filter
        self._follows = TICK_S / (TICK_S + filter_s)  # which delays a ramp by `filter_s`
        self._exact, self._wxyz, self._velocity = np.zeros(_WIDTH), np.zeros(4), np.zeros(3)
        directions = np.random.default_rng([seed, _STREAM]).standard_normal((2, 3))
        gyro, accelerometer = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self._gyro_bias = hardware.gyro_bias * gyro
        self._accelerometer_bias = hardware.accelerometer_bias * accelerometer
        self._tick, self._drift_rad = -1, 0.0
        self.lost = False

    def measure(self, pose: Array, twist: Array, angles: Array, speeds: Array) -> None:
        """Take MuJoCo's state of the trunk. The accelerometer gives the mean over the last tick."""
        exact, velocity, (x, y, z) = self._exact, np.empty(3), self._lever
        p, q, r = twist[3:].tolist()
        turning = np.array((q * z - r * y, r * x - p * z, p * y - q * x))
        mujoco.mju_rotVecQuat(velocity, turning, pose[3:])
        velocity += twist[:3]
        force_world = (velocity - self._velocity) / TICK_S
        force_world[2] += GRAVITY
        mujoco.mju_mulQuat(self._wxyz, pose[3:], self._mount_wxyz)
        mujoco.mju_rotVecQuat(exact[_ACCELEROMETER], force_world, self._wxyz * (1, -1, -1, -1))
        exact[_ACCELEROMETER] += self._accelerometer_bias
        exact[_GYRO] = twist[3:] @ self._axes + self._gyro_bias
        self._drift_heading()
        exact[_ANGLES] = angles + self._offsets
        exact[_SPEEDS] += self._follows * (speeds - exact[_SPEEDS])
        self._velocity, self._tick = velocity, self._tick + 1
        if self._hardware.sample_loss and self._tick:
            self.lost = self._random.random() < self._hardware.sample_loss

    def _drift_heading(self) -> None:
        """Gravity corrects an IMU's tilt, but its heading sums the gyro's bias."""
        bias_world = np.empty(3)
        mujoco.mju_rotVecQuat(bias_world, self._gyro_bias, self._wxyz)
        self._drift_rad += TICK_S * bias_world.item(2)
        turn = np.array((math.cos(self._drift_rad / 2), 0, 0, math.sin(self._drift_rad / 2)))
        mujoco.mju_mulQuat(self._wxyz, turn, self._wxyz.copy())

    def read(self) -> tuple[Imu, Joints]:
        """The latest sample, with its noise."""
        block, row = divmod(self._tick, _BLOCK_TICKS)
        noise = _noise(self._seed, block, self._hardware.gyro_noise)[row]
        sample, wxyz, time = self._exact + noise, np.empty(4), self._tick * TICK_S
        mujoco.mju_mulQuat(wxyz, self._wxyz, noise[_TURN_WXYZ])
        return (
            Imu(time, wxyz[_XYZW], sample[_GYRO], sample[_ACCELEROMETER], self._frame),
            Joints(time, sample[_ANGLES], sample[_SPEEDS]),
        )


@lru_cache(maxsize=4)
def _noise(seed: int, block: int, gyro_rad_s: float) -> Array:
    """The errors of a block of ticks: a function of the seed and the tick, however often read.

    A row is what to add to a sample, except `_TURN_WXYZ`, which turns the orientation.
    """
    scales = np.empty(_WIDTH)
    scales[_TURN_WXYZ] = ORIENTATION_NOISE_RAD / 2
    scales[_GYRO] = gyro_rad_s
    scales[_ACCELEROMETER] = ACCELEROMETER_NOISE_M_S2
    scales[_ANGLES] = ANGLE_NOISE_RAD
    scales[_SPEEDS] = SPEED_NOISE_RAD_S
    white = np.random.default_rng([seed, _STREAM, 1 + block])
    rows = white.standard_normal((_BLOCK_TICKS, _WIDTH)) * scales
    rows[:, 0] = np.sqrt(1 - np.square(rows[:, 1:4]).sum(axis=1))
    return rows
