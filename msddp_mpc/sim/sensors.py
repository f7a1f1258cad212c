"""Seeded errors of the simulated IMU and joint encoders."""

import numpy as np

from msddp_mpc.basics import Array

# Standard deviations. The IMU's white noise is no less than in MIT's Mini Cheetah simulator.
ORIENTATION_NOISE_RAD = 0.0035
GYRO_NOISE_RAD_S = 0.005
ACCELEROMETER_NOISE_M_S2 = 0.02
ANGLE_NOISE_RAD = 0.0002
SPEED_NOISE_RAD_S = 0.03
GYRO_BIAS_RAD_S = 0.001
ACCELEROMETER_BIAS_M_S2 = 0.01

# The parts of one sample.
TURN_WXYZ, GYRO, ACCELEROMETER = slice(0, 4), slice(4, 7), slice(7, 10)
ANGLES, SPEEDS = slice(10, 22), slice(22, 34)
WIDTH = 34

_BLOCK_TICKS = 500
_STREAM = 2  # keeps these draws apart from the others made with the same seed


class Noise:
    """The error of each tick: a function of the seed and the tick, however often it is read."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._scales = np.empty(WIDTH)
        self._scales[TURN_WXYZ] = ORIENTATION_NOISE_RAD / 2
        self._scales[GYRO] = GYRO_NOISE_RAD_S
        self._scales[ACCELEROMETER] = ACCELEROMETER_NOISE_M_S2
        self._scales[ANGLES] = ANGLE_NOISE_RAD
        self._scales[SPEEDS] = SPEED_NOISE_RAD_S
        random = np.random.default_rng([seed, _STREAM])
        self._biases = np.zeros(WIDTH)
        self._biases[GYRO] = random.normal(0, GYRO_BIAS_RAD_S, 3)
        self._biases[ACCELEROMETER] = random.normal(0, ACCELEROMETER_BIAS_M_S2, 3)
        self._draw(0)

    def at(self, tick: int) -> Array:
        """Return what to add to a sample, except `TURN_WXYZ`, which turns the orientation."""
        block, row = divmod(tick, _BLOCK_TICKS)
        if block != self._block:
            self._draw(block)
        return self._rows[row]

    def _draw(self, block: int) -> None:
        random = np.random.default_rng([self._seed, _STREAM, 1 + block])
        rows = random.standard_normal((_BLOCK_TICKS, WIDTH)) * self._scales + self._biases
        rows[:, 0] = np.sqrt(1 - np.square(rows[:, 1:4]).sum(axis=1))
        self._block = block
        self._rows: list[Array] = list(rows)
