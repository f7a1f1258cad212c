"""A symbolic Kalman filter on the IMU's position, velocity and bias, and the four feet."""

from typing import Any

import casadi as ca

from msddp_mpc.basics import GRAVITY

POSITION, VELOCITY, BIAS, FEET, STATES = 0, 1, 2, 3, 7

_BIAS_M2_S5 = 1e-3


class Kalman:
    """A filter whose axes share one `covariance`. `mean` has a row an axis, a column a state."""

    def __init__(self, mean: ca.SX, covariance: ca.SX) -> None:
        self.mean = ca.reshape(mean, -1, STATES)
        self.covariance = ca.reshape(covariance, STATES, STATES)

    def predict(self, dt: ca.SX, acceleration: ca.SX, variance: ca.SX, creep_m2_s: float) -> None:
        model = ca.SX.eye(STATES)
        model[POSITION, VELOCITY], model[VELOCITY, BIAS] = dt, -dt
        self.mean = self.mean @ model.T
        self.mean[:, POSITION] += dt**2 / 2 * acceleration
        self.mean[:, VELOCITY] += dt * acceleration
        noise = ca.vertcat(0, dt * variance, _BIAS_M2_S5, ca.repmat(creep_m2_s, 4))
        self.covariance = _symmetric(model @ self.covariance @ model.T) + dt * ca.diag(noise)

    def coast(self, missed_s: ca.SX, swing_m2_s: float) -> None:
        """Bridge a gap in the samples, in which it may have accelerated by 1 g, and stepped."""
        self.mean[:, POSITION] += missed_s * self.mean[:, VELOCITY]
        change = ca.SX(STATES, 1)
        change[POSITION], change[VELOCITY] = GRAVITY * missed_s**2 / 2, GRAVITY * missed_s
        steps = ca.diag(ca.vertcat(0, 0, 0, ca.repmat(missed_s * swing_m2_s, 4)))
        self.covariance = _symmetric(self.covariance + change @ change.T + steps)

    def correct(self, terms: dict[int, int], measured: ca.SX, variance: Any) -> None:
        """Fuse a measurement of a signed sum of states."""
        row = ca.SX(1, STATES)
        for state, sign in terms.items():
            row[state] = sign
        shared = self.covariance @ row.T
        gain = shared / (row @ shared + variance)
        self.mean = self.mean + (measured - self.mean @ row.T) @ gain.T
        self.covariance = _symmetric(self.covariance - gain @ shared.T)

    def copy(self, state: int, source: int, share: ca.SX) -> None:
        """Replace a state by another, if `share` is 1."""
        change = ca.SX.eye(STATES)
        change[state, state], change[state, source] = 1 - share, share
        self.mean = self.mean @ change.T
        self.covariance = _symmetric(change @ self.covariance @ change.T)

    def pin_position(self) -> None:
        """Bound the covariance, by making it relative to the position, which is unobservable."""
        change = ca.SX.eye(STATES)
        change[POSITION, POSITION], change[FEET:, POSITION] = 0, -1
        self.covariance = _symmetric(change @ self.covariance @ change.T)


def _symmetric(matrix: ca.SX) -> ca.SX:
    return ca.triu2symm(ca.triu(matrix))
