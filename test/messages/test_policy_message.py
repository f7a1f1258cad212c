"""Our serialized policies, against rclpy's serializer."""

from dataclasses import astuple

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message

from msddp_mpc.errors import InputError
from msddp_mpc.messages.policy import read_policy, read_statistics, write_policy
from msddp_mpc.msg import Policy
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.plants.plant import Plant


def solved(model):
    plant = Plant(load_robot())
    mpc = Mpc(plant.robot, Config(mpc={"model": model}, solver={"order": 1}))
    return mpc.step(plant.truth(), plant.sense()[1])


@pytest.mark.parametrize(("model", "packets"), [("hkd", 12), ("whole_body", 28)])
def test_a_policy_crosses_the_wire_unchanged_in_few_packets(model, packets):
    sent = solved(model)
    serialized = write_policy(0, sent, 0.25)
    message = deserialize_message(serialized, Policy)
    for field in set(type(sent).__slots__) - {"time", "gains"}:
        assert np.array_equal(np.ravel(getattr(message, field)), np.ravel(getattr(sent, field)))
    assert (message.header.frame_id, message.cycle_time_s) == ("odom", 0.25)
    theirs = serialize_message(message)
    np.testing.assert_equal(astuple(read_policy(theirs)), astuple(sent))
    assert read_statistics(theirs) == [sent.cost, sent.defect, 0.25]
    assert len(serialized) < packets * 1400


def test_the_gains_of_swinging_legs_are_left_out():
    sent = solved("hkd")
    sent.gains[:, 3:6] = 0
    message = deserialize_message(write_policy(0, sent, 0.0), Policy)
    assert list(message.has_gains[:4]) == [1, 0, 1, 1]
    assert np.array_equal(message.gains[36:72], sent.gains[0, 6:9].ravel())
    assert np.array_equal(read_policy(serialize_message(message)).gains, sent.gains)


@pytest.mark.parametrize("frame", ["", "odom", "a_longer_name"])
def test_a_policy_of_the_wrong_shape_or_cut_short_is_refused(frame):
    message = Policy(times=[0.0], cost=3.0)
    message.header.frame_id = frame
    serialized = serialize_message(message)
    assert read_statistics(serialized) == [3, 0, 0]
    with pytest.raises(InputError, match="states has 0 values, not 12"):
        read_policy(serialized)
    for size in range(len(serialized) - 8):
        with pytest.raises(InputError, match="cut short"):
            read_policy(serialized[:size])
