import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message

from msddp_mpc.messages import convert
from msddp_mpc.messages.convert import read_policy, stamp_to_s
from msddp_mpc.messages.raw import raw_stamp_s
from msddp_mpc.msg import Policy
from msddp_mpc.quadruped.mpc import Mpc
from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.plants.plant import Plant


@pytest.mark.parametrize(("model", "packets"), [("hkd", 12), ("whole_body", 28)])
def test_a_policy_crosses_the_wire_unchanged_in_few_packets(model, packets):
    plant = Plant(load_robot())
    sent = Mpc(plant.robot, Config(mpc={"model": model}, solver={"order": 1})).step(
        plant.truth(), plant.sense()[1]
    )
    message = Policy()
    convert.write_policy(message, sent)
    serialized = serialize_message(message)
    received = read_policy(deserialize_message(serialized, Policy))
    for field in type(sent).__slots__:
        assert np.array_equal(getattr(received, field), getattr(sent, field)), field
    assert len(serialized) < packets * 1400


@pytest.mark.parametrize("time_s", [0.0, 0.002, 599.998, 7200.002])
def test_a_stamp_reads_the_same_with_and_without_decoding(time_s):
    message = Odometry()
    convert.write_stamp(message.header.stamp, time_s)
    assert raw_stamp_s(serialize_message(message)) == stamp_to_s(message.header.stamp)
    assert stamp_to_s(message.header.stamp) == pytest.approx(time_s, abs=1e-9)
