"""What counts as a difference between a recording and its replay."""

from math import inf, nan

import numpy as np
import pytest

from msddp_mpc.bags.comparison import Comparison
from msddp_mpc.quadruped.signals import JointCommand


def command(torques):
    return None if torques is None else JointCommand(0.0, np.array(torques), np.zeros(4))


@pytest.mark.parametrize(
    ("recorded", "replayed", "field"),
    [
        ([1.0, 2.0], [1.0, nan], "torques[1]"),
        ([nan, 2.0], [1.0, 2.0], "torques[0]"),
        ([inf, 2.0], [inf, 3.0], "torques[1]"),
        ([1.0, 2.0], [1.0], "torques (length)"),
        ([1.0], None, "message"),
        (None, [1.0], "message"),
        ([100.0, 0.0], [100.0, 0.02], "torques[1]"),
        ([100.0, 0.0], [100.0, 0.005], None),
        ([nan, 0.0], [nan, 5e-5], None),
    ],
)
def test_only_rounding_is_no_difference(recorded, replayed, field):
    comparison = Comparison()
    comparison.add("joint_command", 0.0, command(recorded), command(replayed))
    assert getattr(comparison.first_difference, "field", None) == field
    assert comparison.differing == {"joint_command": field is not None}


def test_the_first_difference_is_the_earliest_in_whatever_order_they_are_found():
    comparison = Comparison()
    for topic, time in (("odom", 2.0), ("policy", 1.0), ("joint_command", 3.0)):
        comparison.add(topic, time, command([0.0]), command([1.0]))
    assert (comparison.first_difference.topic, comparison.first_difference.time) == ("policy", 1.0)
