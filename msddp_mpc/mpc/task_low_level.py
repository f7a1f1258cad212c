"""A task's low-level law: it applies the policy, or the task's fallback when that cannot be."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.mpc.clock import Clock
from msddp_mpc.mpc.policy import Estimate, Policy
from msddp_mpc.mpc.records import Record, Records, Restorable
from msddp_mpc.mpc.task import Task
from msddp_mpc.mpc.task_mpc import SLACK_S
from msddp_mpc.mpc.user_terms import with_task_changes
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.settings.terms import LARGEST_VALUE


@dataclass
class LawState(Record):
    time: float = -math.inf  # of the last tick
    measured_at: float = -math.inf
    state: Array | None = None  # measured, or else predicted
    controls: Array | None = None
    command: Array | None = None
    policy: Policy | None = None
    held: Array | None = None  # the time and the state at which the fallback took over
    is_sound: bool = True  # whether the last tick had a state


class TaskLowLevel(Restorable):
    """Each tick, call `sense` and then `command`."""

    def __init__(self, task: Task, config: TaskConfig) -> None:
        self._task, self.config, self.state = task, config, LawState()
        self._actuation, self._clock = task._actuation(), Clock(task.step_s, task.horizon, SLACK_S)
        self._lower, self._upper = task._control_bounds
        self._measured_after_s = 0.0  # only from `sense` to `command`

    def arguments(self) -> tuple[Any, ...]:
        return self._task, self.config

    def records(self) -> Records:
        return {"law": self.state, "clock": self._clock.state, "actuation": self._actuation.state}

    def configure(self, changes: Mapping[str, Any]) -> None:
        self.config = with_task_changes(self._task._terms, self.config, changes)

    def set_policy(self, policy: Policy) -> None:
        """Raises InputError for one that is not of this task, or not finite."""
        n, nx, nu = len(policy.controls), self._task._nx, self._task._nu
        arrays = policy.states, policy.controls, policy.gains
        if [each.shape for each in arrays] != [(n + 1, nx), (n, nu), (n, nu, nx)]:
            raise InputError(f"the policy is not for {nx} states and {nu} controls")
        if not (policy.step_s > 0 and math.isfinite(np.concatenate(arrays, axis=None).sum())):
            raise InputError("the policy is not finite")
        self.state.policy = policy

    def sense(self, time: float, state: Array | None) -> Estimate | None:
        """Take a tick's state, or predict it if it is missing or not finite.

        Returns what the MPC is to solve for, if a cycle is due.
        """
        known, self._measured_after_s = self.state, 0.0
        known.is_sound = is_usable(time, state)
        if not known.is_sound or state is None:
            if 0 < time - known.time < math.inf:
                self._predict(time)
            return None
        if known.measured_at == known.time and 0 < time - known.time <= self._task.step_s:
            self._measured_after_s = time - known.time
        if time < known.measured_at:  # a new start of time
            known.policy = known.held = None
        known.state = state if known.state is None else self._task._unwrapped(state, known.state)
        known.time = known.measured_at = time
        if not self._clock.due(time):
            return None
        self._clock.advance(time, self.config.mpc.rate_hz)
        return Estimate(time, known.state, self._actuation.learnt.copy())

    def command(self) -> Array:
        """What the robot is to do now: finite, and within its bounds."""
        known, limits, controls = self.state, self.config.low_level, None
        if known.state is None:
            return np.zeros(self._task._nu).clip(self._lower, self._upper)
        policy, is_blind = known.policy, known.time - known.measured_at >= limits.state_timeout_s
        if (
            policy
            and not is_blind
            and known.time - policy.time <= (limits.policy_timeout_s or math.inf)
        ):
            controls = policy.apply(known.time, known.state)
        if controls is not None and math.isfinite(controls.sum()):
            known.held = None
        else:
            controls = self._fall_back(known.state)
        known.controls = np.minimum(np.maximum(controls, self._lower), self._upper)
        command = self._actuation.command(known.state, known.controls, self._measured_after_s)
        if known.command is None or math.isfinite(command.sum()):
            known.command = np.nan_to_num(command) if known.command is None else command
        return known.command.copy()

    @property
    def warnings(self) -> dict[str, str]:
        known, found = self.state, {}
        if not known.is_sound:
            found["state"] = "the time or the state is missing or not finite"
        if known.held is not None and known.policy:
            found["fallback"] = "there is no fresh policy or state: the task's fallback acts"
        return found

    def _fall_back(self, state: Array) -> Array:
        known, fallback = self.state, self._task._fallback
        now = np.append(known.time, state)
        known.held = now if known.held is None else known.held
        if fallback is None:
            return np.zeros(self._task._nu)
        return np.nan_to_num(fallback(now, known.held).full().ravel(), posinf=0, neginf=0)

    def _predict(self, time: float) -> None:
        """Move the state on by the model."""
        known = self.state
        if known.state is not None and known.controls is not None:
            elapsed_s = min(time - known.time, self._task.step_s)
            state = self._predictor(known.time, known.state, known.controls, elapsed_s)
            if is_usable(time, state := state.full().ravel()):
                known.state = state
        known.time = time

    @cached_property
    def _predictor(self) -> Any:
        return self._task._discretize(self._task._tick_method, 1, None)


def is_usable(time: float, state: Array | None) -> bool:
    return state is not None and math.isfinite(time) and math.hypot(*state.tolist()) < LARGEST_VALUE
