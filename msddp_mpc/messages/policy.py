"""A policy to and from a serialized msddp_mpc/Policy."""

from typing import Any

import numpy as np

from msddp_mpc.errors import InputError
from msddp_mpc.messages.cdr import Cursor, Writer, raw_stamp_s
from msddp_mpc.quadruped.signals import POLICY_STATES, WORLD_FRAME, Policy

# The fields of msg/Policy.msg after its header: type, and length unless it is a sequence.
_FIELDS = {
    "times": ("f8", None),
    "states": ("f8", None),
    "torques": ("f4", None),
    "has_gains": ("u1", None),
    "gains": ("f4", None),
    "joint_positions": ("f4", None),
    "swings": ("f8", 48),
    "ground_normal_world": ("f8", 3),
    "statistics": ("f8", 3),  # cost, defect and cycle_time_s
}


def write_policy(stamp_ns: int, policy: Policy, cycle_time_s: float) -> bytes:
    """Serialize a policy without its zero gains, since fewer packets lose fewer policies."""
    blocks = policy.gains.reshape(4 * len(policy.gains), -1)
    present, statistics = blocks.any(axis=1), (policy.cost, policy.defect, cycle_time_s)
    packed = {"has_gains": present, "gains": blocks[present], "statistics": statistics}
    writer = Writer(WORLD_FRAME)
    for name, (form, length) in _FIELDS.items():
        values = packed[name] if name in packed else getattr(policy, name)
        if length is None:
            writer.count(np.size(values))
        writer.array(form, values)
    return writer.stamped(stamp_ns)


def _read_fields(serialized: bytes) -> dict[str, Any]:
    cursor = Cursor(serialized)
    cursor.text()
    return {name: cursor.array(form, length) for name, (form, length) in _FIELDS.items()}


def read_statistics(serialized: bytes) -> list[float]:
    """The cost, defect and cycle time of the solve that gave a policy."""
    return _read_fields(serialized)["statistics"].tolist()


def read_policy(serialized: bytes) -> Policy:
    """Deserialize a policy, or raise InputError if the lengths of its arrays disagree."""
    fields = _read_fields(serialized)

    def shaped(name: str, *shape: int) -> Any:
        try:
            return fields[name].reshape(shape)
        except ValueError:
            size = fields[name].size
            raise InputError(f"{name} has {size} values, not {np.prod(shape)}") from None

    knots, whole = len(fields["times"]), POLICY_STATES["whole_body"]
    width = whole if len(fields["states"]) == whole * knots else POLICY_STATES["hkd"]
    states, torques = shaped("states", knots, width), shaped("torques", knots, 12)
    present = shaped("has_gains", 4 * knots) > 0
    gains = np.zeros((4 * knots, 3 * width), np.float32)
    gains[present] = shaped("gains", int(present.sum()), 3 * width)
    cost, defect, _ = fields["statistics"].tolist()
    return Policy(
        time=raw_stamp_s(serialized),
        times=fields["times"],
        states=states,
        torques=torques,
        gains=gains.reshape(knots, 12, width),
        joint_positions=shaped("joint_positions", knots, 12),
        swings=shaped("swings", 4, 2, 6),
        ground_normal_world=fields["ground_normal_world"],
        cost=cost,
        defect=defect,
    )
