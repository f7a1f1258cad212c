"""What a task's MPC and its low-level law tell each other."""

from dataclasses import dataclass

from msddp_mpc.basics import Array


@dataclass(slots=True)
class Estimate:
    """What the MPC solves for: a state, and what the low-level law has learnt of the model."""

    time: float
    state: Array
    learnt: Array


@dataclass(slots=True)
class Policy:
    """States (n + 1, nx), controls (n, nu) and gains (n, nu, nx), on even steps from `time`."""

    time: float
    step_s: float
    states: Array
    controls: Array
    gains: Array
    cost: float
    defect: float

    def apply(self, time: float, state: Array) -> Array | None:
        """controls[k] + gains[k] (state - planned state), or None outside the plan's time."""
        knots = (time - self.time) / self.step_s + 1e-9
        if not 0 <= knots < len(self.controls):
            return None
        k = int(knots)
        planned = self.states[k] + (knots - k) * (self.states[k + 1] - self.states[k])
        return self.controls[k] + self.gains[k] @ (state - planned)
