"""The committed bag, published to a running `mpc` node."""

from pathlib import Path

import pytest
from filling import write_body, write_joints
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from msddp_mpc.bags.calls import journal_calls
from msddp_mpc.bags.comparison import Comparison
from msddp_mpc.bags.reader import read_bag
from msddp_mpc.messages.convert import write_stamp
from msddp_mpc.messages.policy import read_policy
from msddp_mpc.messages.raw import JointReader, raw_body
from msddp_mpc.msg import Policy
from msddp_mpc.robot import load_robot
from msddp_mpc.ros.launching.graph import NodeSpec
from msddp_mpc.ros.nodes.base import LATCHED
from msddp_mpc.srv import SetGait

BAG = Path(__file__).parents[2] / "bags" / "data" / "short_trot"


def play(robot, bag):
    """Give the node what the recorded one got, and compare its policies with the recorded ones."""
    names = list(load_robot().joint_names)
    policies = robot.collect(Policy, "policy", 10)
    cmd_vel, mode = robot.publisher(Twist, "cmd_vel"), robot.publisher(String, "mode", qos=LATCHED)
    odom, joints = robot.publisher(Odometry, "odom"), robot.publisher(JointState, "joint_states")
    robot.wait(
        lambda: robot.status("mpc")[0] and robot.node.count_publishers("/policy"), "the node"
    )
    comparison = Comparison()

    def recorded(topic, stamp, reader):
        return bag[topic].read(bag[topic].find(stamp, place), reader)

    for place, call, arguments in journal_calls(bag["journal"], "mpc"):
        if call == "set_velocity":
            vx, vy, yaw_rate = map(float, arguments)
            cmd_vel.publish(Twist(linear=Vector3(x=vx, y=vy), angular=Vector3(z=yaw_rate)))
        elif call == "set_mode":
            mode.publish(String(data=arguments[0]))
        elif call == "set_gait":
            assert robot.call("set_gait", SetGait, name=arguments[0]).success
        elif call == "step":
            stamp, sample, state = arguments[0], JointState(name=names), Odometry()
            write_stamp(sample.header.stamp, stamp)
            write_stamp(state.header.stamp, stamp)
            write_joints(sample, recorded("joint_states", stamp, JointReader(names)))
            write_body(state, recorded("odom", stamp, raw_body))
            joints.publish(sample)
            robot.get("mpc", "gait.name")  # answered after all that we have sent so far
            odom.publish(state)
            policy = read_policy(
                serialize_message(robot.wait(lambda: policies and policies.pop(), "a policy"))
            )
            if bag["policy"].find(stamp, place) is not None:
                comparison.add("policy", stamp, recorded("policy", stamp, read_policy), policy)
    assert comparison.compared["policy"] >= 20
    return comparison


@pytest.mark.parametrize(("changes", "agrees"), [({}, True), ({"weights.height": 900.0}, False)])
def test_the_live_node_gives_the_recorded_policies_unless_a_weight_changes(domain, changes, agrees):
    robot = domain.robot(NodeSpec("mpc", {"command.timeout_s": 0.0, **changes}))
    difference = play(robot, read_bag(BAG)).first_difference
    assert (difference is None) == agrees, difference
