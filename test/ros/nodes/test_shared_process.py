"""Nodes that share a process look and act like nodes that do not."""

import numpy as np
from harness import shared, simulation
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile

from msddp_mpc.messages.convert import stamp_to_s
from msddp_mpc.ros.launching.graph import NodeSpec


def test_every_estimate_reaches_a_listener_and_no_node_takes_the_clock(trotting):
    estimates = trotting.collect(Odometry, "odom", QoSProfile(depth=1000))
    trotting.wait(lambda: len(estimates) > 300, "estimates")
    stamps = [stamp_to_s(message.header.stamp) for message in estimates[50:]]
    assert np.allclose(np.diff(stamps), 0.002)
    for topic, readers in (("/joint_states", {"mpc", "low_level", "estimator"}), ("/clock", set())):
        found = trotting.node.get_subscriptions_info_by_topic(topic)
        assert {each.node_name for each in found} == readers


def test_another_process_can_take_over_from_a_node_that_is_deactivated(domain):
    robot = domain.robot(*shared(simulation()))
    robot.wait_for_mode("active")
    off = Transition(id=Transition.TRANSITION_DEACTIVATE)
    assert robot.call("estimator/change_state", ChangeState, transition=off).success
    robot.wait_for_mode("holding")
    robot.start(NodeSpec("estimator", remappings={"__node": "other_estimator"}))
    robot.wait_for_mode("active")
