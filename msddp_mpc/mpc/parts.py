"""The two places where a shipped task can add to the general controller. Here, they add nothing."""

from collections.abc import Mapping

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.settings.terms import TermValues


class Reference:
    """Works out, before each solve, the knot fields that are neither states nor controls."""

    def __init__(self) -> None:
        self.state = Record()

    def update(
        self, time: float, x0: Array, learnt: Array, terms: TermValues, restarts: bool
    ) -> Array:
        """Those fields as one vector. `terms` is a new object whenever its values have changed."""
        return np.zeros(0)

    @property
    def warnings(self) -> Mapping[str, str]:
        return {}


class Actuation:
    """Turns the policy's controls into what the robot takes, and may learn from the outcome."""

    def __init__(self) -> None:
        self.state, self.learnt = Record(), np.zeros(0)

    def command(self, state: Array, controls: Array, measured_after_s: float) -> Array:
        """`measured_after_s` is the time since the last measured state, or 0 if either is not."""
        return controls
