"""Faults between running nodes. The test's own node stands in a link to spoil what crosses it."""

import itertools
import math
import signal

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped
from harness import remapped, simulation
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, JointState

from msddp_mpc.messages.convert import stamp_to_s
from msddp_mpc.msg import JointCommand, Policy
from msddp_mpc.quadruped.safety import tilt_rad
from msddp_mpc.robot import load_robot
from msddp_mpc.ros.launching.graph import NodeSpec

STANDING_M = 0.24
LYING_M = 0.16


class Link:
    """Passes `spoil(message)`, a list, from one topic to another."""

    def __init__(self, robot, kind, source, target, copy_to=None):
        self.spoil = lambda message: [message]
        self._target = robot.node.create_publisher(kind, target, 10)
        self._copy = copy_to and robot.node.create_publisher(kind, copy_to, 10)
        self._robot, self._kind = robot, kind
        robot.node.create_subscription(kind, source, self._pass, qos_profile_sensor_data, raw=True)

    def _pass(self, serialized):
        for message in self.spoil(deserialize_message(serialized, self._kind)):
            self._target.publish(message)
        if self._copy:
            self._copy.publish(serialized)

    def during(self, duration_s, spoil):
        """Spoil the messages of so much simulated time, counted by their own stamps."""
        stamps = []

        def for_a_while(message):
            stamps.append(stamp_to_s(message.header.stamp))
            return spoil(message) if stamps[-1] < stamps[0] + duration_s - 1e-6 else [message]

        self.spoil = for_a_while
        self._robot.wait(lambda: stamps and stamps[-1] >= stamps[0] + duration_s, "the fault end")


def start_trot(robot, nodes, *link):
    link = Link(robot, *link)
    for node in nodes.values():
        robot.start(node)
    robot.drive(0.5)
    robot.wait_for_mode("active")
    robot.wait(lambda: robot.speed_over(0.3) > 0.4, "the trot")
    robot.modes[:] = ["active"]
    return link


def assert_still_trots(robot):
    robot.run_for(0.3)
    assert robot.speed_over(0.6) == pytest.approx(0.5, abs=0.12)
    assert robot.modes == ["active"], robot.log


def assert_stands_still(robot):
    robot.run_for(1.0)
    assert robot.speed_over(0.3) < 0.1
    assert robot.truth.position_world[2] > STANDING_M
    assert tilt_rad(robot.truth.quaternion_xyzw) < 0.3


def assert_trots_again(robot):
    robot.wait_for_mode("active")
    robot.wait(lambda: robot.speed_over(0.3) > 0.4, "the trot again")
    assert "fallen" not in robot.modes


def test_the_trot_rides_out_lost_late_repeated_and_spoilt_policies(domain):
    nodes = simulation()
    nodes["mpc"] = remapped(nodes["mpc"], policy="policy_sent")
    nodes["low_level"] = remapped(nodes["low_level"], policy="policy_spoilt")
    # The bridge gets every policy, after the link, so that it waits for the test too.
    robot = domain.robot()
    link = start_trot(robot, nodes, Policy, "policy_sent", "policy_spoilt", "policy")
    held = []

    def late(message):
        held.append(message)
        return held[-3:-2]

    def swapped(message):
        held.append(message)
        return [held[-1], held[-2]] if len(held) % 2 == 0 else []

    def not_finite(message):
        message.gains[7] = math.nan
        return [message]

    def cut_short(message):
        message.torques = message.torques[:-1]
        return [message]

    link.during(0.1, lambda _: [])
    assert_still_trots(robot)
    for spoil in (late, swapped, lambda message: [message, message]):
        link.during(0.4, spoil)
    for spoil, named in ((not_finite, "gains"), (cut_short, "torques")):
        link.during(0.06, spoil)
        robot.wait(lambda named=named: named in robot.log, f"a warning about {named}")
        robot.run_for(0.2)
    assert_still_trots(robot)


def test_the_robot_stands_when_the_mpc_is_killed_and_trots_on_when_it_is_restarted(trotting):
    robot = trotting
    robot.kill("mpc")
    robot.wait_for_mode("holding")
    robot.wait_for_problem("low_level", "/policy is silent")
    assert_stands_still(robot)
    robot.start(simulation()["mpc"])
    assert_trots_again(robot)


@pytest.mark.parametrize("trotting", ["apart"], indirect=True)
def test_the_robot_stands_without_its_estimator_and_the_bridge_damps_without_low_level(trotting):
    robot = trotting
    robot.kill("estimator")
    robot.wait_for_mode("holding")
    robot.wait_for_problem("low_level", "/odom is silent")
    assert_stands_still(robot)
    robot.start(simulation()["estimator"])
    assert_trots_again(robot)

    robot.kill("low_level")
    robot.wait_for_problem("mujoco_bridge", "the motors are damping")
    robot.wait(lambda: robot.truth.position_world[2] < LYING_M, "the robot sink")
    robot.start(simulation()["low_level"].given(start_standing=False))
    robot.wait_for_mode("passive")
    assert robot.run_for(0.3)[-1].position_world[2] < LYING_M


def test_joints_are_matched_by_name_and_their_loss_lets_the_robot_sink_for_good(domain):
    nodes = simulation()
    nodes["low_level"] = remapped(nodes["low_level"], joint_states="joints_spoilt")
    robot = domain.robot(nodes.pop("low_level"))
    robot.wait_for_mode("holding")  # the bridge cannot see it on joint_states
    nodes["mujoco_bridge"] = nodes["mujoco_bridge"].given(await_nodes=["mpc", "estimator", "probe"])
    link = start_trot(robot, nodes, JointState, "joint_states", "joints_spoilt")

    def reversed_with_an_arm(message):
        message.name = ["arm", *message.name[::-1]]
        message.position = [9.0, *message.position[::-1]]
        message.velocity = [9.0, *message.velocity[::-1]]
        return [message]

    def without_the_last(message):
        for field in ("name", "position", "velocity"):
            setattr(message, field, getattr(message, field)[:-1])
        return [message]

    def not_finite(message):
        message.position[3] = math.inf
        return [message]

    link.during(0.004, not_finite)
    link.spoil = reversed_with_an_arm
    assert_still_trots(robot)
    link.spoil = without_the_last
    robot.wait_for_problem("low_level", f"{load_robot().joint_names[-1]!r} is missing")
    link.spoil = lambda _: []
    robot.wait_for_problem("low_level", "/joints_spoilt is silent")
    robot.wait(lambda: robot.truth.position_world[2] < LYING_M, "the robot sink")
    link.spoil = lambda message: [message]
    robot.wait_for_mode("passive")
    assert max(body.position_world[2] for body in robot.run_for(0.5)) < LYING_M


def test_spoilt_states_never_reach_the_motors(domain):
    nodes = simulation()
    nodes["estimator"] = remapped(nodes["estimator"], odom="odom_sent")
    robot = domain.robot()
    link = start_trot(robot, nodes, Odometry, "odom_sent", "odom")
    commands = robot.collect(JointCommand, "joint_command", 1000)

    def scaled_quaternion(factor):
        def spoil(message):
            q = message.pose.pose.orientation
            q.x, q.y, q.z, q.w = (factor() * np.array([q.x, q.y, q.z, q.w])).tolist()
            return [message]

        return spoil

    def moving_at(speed):
        def spoil(message):
            message.twist.twist.linear.y = speed
            return [message]

        return spoil

    signs = np.random.default_rng(0)
    link.during(0.4, scaled_quaternion(lambda: signs.choice([-1.0, 1.0])))
    for spoil in (scaled_quaternion(lambda: 0.0), moving_at(math.nan), moving_at(1e9)):
        link.during(0.02, spoil)
        robot.run_for(0.1)
    assert_still_trots(robot)

    link.spoil = moving_at(math.nan)
    robot.wait_for_problem("mpc", "the state is not finite")
    robot.wait_for_mode("holding")
    link.spoil = lambda message: [message]
    assert_trots_again(robot)
    assert np.all(np.abs([command.torques for command in commands]) <= load_robot().torque_limits)


def test_the_robot_stops_when_cmd_vel_stops_or_is_not_finite(trotting):
    robot = trotting
    robot.drive(math.nan)
    robot.wait_for_problem("mpc", "/cmd_vel is ignored")
    robot.drive(None)
    robot.run_for(0.5)
    assert_stands_still(robot)
    assert robot.mode == "active"


@pytest.mark.parametrize("trotting", ["apart"], indirect=True)
def test_the_trot_goes_on_after_a_pause_and_after_a_reset(trotting):
    robot = trotting
    robot.modes[:] = ["active"]
    bridge = robot.processes.running["mujoco_bridge"]
    bridge.send_signal(signal.SIGSTOP)
    try:
        robot.wait_for_problem("estimator", "/imu/data is silent")
    finally:
        bridge.send_signal(signal.SIGCONT)
    assert_still_trots(robot)

    reset_at = robot.truth.time
    assert robot.call("reset").success
    robot.wait(lambda: robot.truth.time < reset_at, "time jump back")
    assert_trots_again(robot)


def test_nodes_may_start_in_any_order_and_long_after_the_clock(domain):
    nodes = simulation(start="lying", await_nodes=["low_level"])
    robot = domain.robot(nodes["low_level"])
    robot.wait_for_mode("passive")
    robot.start(nodes["mujoco_bridge"])
    robot.run_for(0.3)
    assert robot.call("stand_up").success
    robot.wait_for_mode("holding")
    robot.drive(0.5)
    robot.start(nodes["mpc"])
    robot.start(nodes["estimator"])
    assert_trots_again(robot)


def test_a_drivers_wall_clock_stamps_come_back_to_the_nanosecond(domain):
    robot, model = domain.robot(*map(NodeSpec, ("estimator", "low_level", "mpc"))), load_robot()
    outputs = {"odom": Odometry, "policy": Policy, "joint_command": JointCommand}
    answers = [robot.collect(kind, topic) for topic, kind in outputs.items()]
    imu, joints = Imu(), JointState(name=list(model.joint_names), velocity=[0.0] * 12)
    imu.linear_acceleration.z, joints.position = 9.81, model.stand_angles.tolist()
    senders = [robot.publisher(Imu, "imu/data"), robot.publisher(JointState, "joint_states", 3)]
    stamps_ns = itertools.count(1_800_000_000_000_000_123, 2_000_000)

    def send():
        stamp = imu.header.stamp = joints.header.stamp
        stamp.sec, stamp.nanosec = divmod(next(stamps_ns), 10**9)
        for publisher, message in zip(senders, (imu, joints), strict=True):
            publisher.publish(message)

    robot.node.create_timer(0.005, send)
    robot.wait(lambda: all(len(messages) > 3 for messages in answers), "answers")
    assert {m.header.stamp.nanosec % 1000 for messages in answers for m in messages} == {123}


def test_a_mismatch_of_qos_or_type_is_named(domain):
    reliable = {"qos_overrides./imu/data.subscription.reliability": "reliable"}
    robot = domain.robot(NodeSpec("estimator", reliable), NodeSpec("mpc"))
    robot.node.create_publisher(Imu, "imu/data", qos_profile_sensor_data)
    robot.node.create_publisher(TwistStamped, "cmd_vel", 1)
    robot.wait_for_problem("estimator", "/imu/data is silent: the QoS of probe does not match")
    robot.wait_for_problem("mpc", "probe publishes geometry_msgs/msg/TwistStamped")


def test_a_node_with_a_misspelt_parameter_ends_with_code_2(domain):
    robot = domain.robot(NodeSpec("low_level", {"safety.torque_ration": 0.5}))
    assert robot.processes.running["low_level"].wait(120) == 2
    assert "safety.torque_ratio'" in robot.log
    assert "Traceback" not in robot.log


def test_another_publisher_on_joint_states_does_no_harm(trotting):
    robot, names = trotting, list(load_robot().joint_names)
    robot.modes[:] = ["active"]
    publisher = robot.publisher(JointState, "joint_states")
    commands = robot.collect(JointCommand, "joint_command", 1000)
    others = itertools.cycle(
        [
            JointState(name=["pan", "tilt"], position=[0.0] * 2),
            JointState(name=names, position=[0.0] * 12),
        ]
    )
    robot.node.create_timer(0.01, lambda: publisher.publish(next(others)))
    assert_still_trots(robot)
    stamps = [stamp_to_s(command.header.stamp) for command in commands]
    assert np.diff(stamps) == pytest.approx(0.002)
    assert "joint_states" not in robot.log


def trot_with_a_link_in_the_imu(domain):
    nodes = simulation()
    # The joints take the same detour, or on a busy computer the IMU's samples would fall behind.
    detours = {"imu/data": "imu_spoilt", "joint_states": "joints_passed"}
    robot = domain.robot(remapped(nodes.pop("estimator"), **detours))
    robot.wait(lambda: robot.status("estimator")[0], "the estimator")
    nodes["mujoco_bridge"] = nodes["mujoco_bridge"].given(await_nodes=["mpc", "low_level", "probe"])
    Link(robot, JointState, "joint_states", "joints_passed")
    return robot, start_trot(robot, nodes, Imu, "imu/data", "imu_spoilt")


def test_an_accelerometer_without_gravity_stops_the_robot_and_is_named(domain):
    robot, link = trot_with_a_link_in_the_imu(domain)

    def without_gravity(message):
        message.linear_acceleration.z -= 9.81
        return [message]

    link.spoil = without_gravity
    robot.wait_for_problem("low_level", "holding: the accelerometer does not feel gravity")
    assert "gravity" in robot.call("stand_up").message
    assert robot.run_for(0.5)[-1].position_world[2] > STANDING_M


def test_without_its_imu_the_robot_stops_by_stepping_and_goes_on_when_it_is_back(domain):
    robot, link = trot_with_a_link_in_the_imu(domain)
    link.spoil = lambda _: []
    robot.wait_for_problem("low_level", "holding: no IMU sample")
    assert robot.modes[-2:] == ["braking", "holding"]
    assert_stands_still(robot)
    link.spoil = lambda message: [message]
    assert_trots_again(robot)
