"""A plan with its feedback law, for the time between two cycles."""

from dataclasses import dataclass

from msddp_mpc.basics import Array


@dataclass(frozen=True)
class Policy:
    """States (N + 1, nx), controls (N, nu) and gains (N, nu, nx), on even steps from `time`."""

    time: float
    step_s: float
    xs: Array
    us: Array
    gains: Array

    def controls(self, time: float, state: Array | None) -> Array | None:
        """us[k] + gains[k] (state - planned state), or None outside the plan's time.

        With no state, only the feedforward.
        """
        knots = (time - self.time) / self.step_s + 1e-9
        if not 0 <= knots < len(self.us):
            return None
        k = int(knots)
        planned = self.xs[k] + (knots - k) * (self.xs[k + 1] - self.xs[k])
        return self.us[k] + (0 if state is None else self.gains[k] @ (state - planned))
