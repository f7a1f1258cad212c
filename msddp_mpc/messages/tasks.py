"""A task's signals to and from serialized messages."""

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.cdr import Cursor, Writer, raw_stamp_s
from msddp_mpc.messages.raw import JointReader
from msddp_mpc.mpc import Task
from msddp_mpc.mpc.policy import Estimate, Policy


def write_arrays(stamp_ns: int, *arrays: Array) -> bytes:
    """A TaskState or TaskControls: a header, and then sequences of numbers."""
    return _with_arrays(Writer(""), *arrays).stamped(stamp_ns)


def read_arrays(serialized: bytes, count: int) -> list[Array]:
    (cursor := Cursor(serialized)).text()
    return [cursor.array("f8") for _ in range(count)]


def _with_arrays(writer: Writer, *arrays: Array) -> Writer:
    for array in arrays:
        writer.count(array.size)
        writer.array("f8", array)
    return writer


def read_estimate(task: Task, serialized: bytes) -> Estimate:
    """One that has learnt nothing may leave that out."""
    state, learnt = read_arrays(serialized, 2)
    learnt = learnt if learnt.size else np.zeros(task._learnt_size)
    _check_size("state", state, task._nx)
    _check_size("learnt", learnt, task._learnt_size)
    if not np.isfinite(state.sum() + learnt.sum()):
        raise InputError("it is not finite")
    return Estimate(raw_stamp_s(serialized), state, learnt)


def write_policy(stamp_ns: int, policy: Policy, cycle_time_s: float) -> bytes:
    (writer := Writer("")).count(len(policy.controls))
    _with_arrays(writer, policy.states, policy.controls, policy.gains)
    writer.array("f8", (policy.step_s, policy.cost, policy.defect, cycle_time_s))
    return writer.stamped(stamp_ns)


def read_policy(serialized: bytes) -> tuple[Policy, float]:
    """The policy, and its cycle's time."""
    (cursor := Cursor(serialized)).text()
    n, (states, controls, gains) = cursor.count(), [cursor.array("f8") for _ in range(3)]
    step_s, cost, defect, cycle_time_s = cursor.array("f8", 4).tolist()
    try:
        states, controls = states.reshape(n + 1, -1), controls.reshape(n, -1)
        gains = gains.reshape(*controls.shape, states.shape[1])
    except ValueError:
        raise InputError(f"the lengths of its arrays do not fit {n} steps") from None
    time = raw_stamp_s(serialized)
    return Policy(time, step_s, states, controls, gains, cost, defect), cycle_time_s


class StateWire:
    """The `topic` of a task's measured state: a JointState for an arm, or else a TaskState."""

    def __init__(self, task: Task) -> None:
        self._task, self._joints = task, JointReader(task.joint_names)
        self.topic = "joint_states" if task.joint_names else "state"

    def read(self, serialized: bytes) -> Array:
        if self._task.joint_names:
            joints = self._joints(serialized)
            return np.concatenate((joints.positions, joints.velocities))
        return _check_size("state", read_arrays(serialized, 1)[0], self._task._nx)

    def write(self, stamp_ns: int, state: Array) -> bytes:
        if not (names := self._task.joint_names):
            return write_arrays(stamp_ns, state, state[:0])
        (writer := Writer("")).names(names)
        return _with_arrays(writer, state[: len(names)], state[len(names) :], state[:0]).stamped(
            stamp_ns
        )


def _check_size(name: str, values: Array, size: int) -> Array:
    if values.size != size:
        raise InputError(f"{name} has {values.size} values, but the task has {size}")
    return values
