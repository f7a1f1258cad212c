"""Parameters, services, lifecycle, diagnostics and namespaces of the running nodes."""

import json
import math
import statistics

import numpy as np
import pytest
import urdfs
from geometry_msgs.msg import TwistStamped
from harness import shared, simulation
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters
from rclpy.serialization import serialize_message
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from msddp_mpc.messages.policy import read_policy
from msddp_mpc.msg import JointCommand, MotorCommand, Policy
from msddp_mpc.paths import data_path
from msddp_mpc.ros.generator import foreign_messages
from msddp_mpc.ros.nodes.base import JOURNAL
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import parameters, with_changes
from msddp_mpc.srv import Jump, SetGait

OWNERS = {"low_level": "low_level", "safety": "low_level", "estimator": "estimator"}


def policies_over(robot, messages, duration_s):
    robot.run_for(0.06)
    messages.clear()
    robot.run_for(duration_s)
    return [read_policy(serialize_message(message)) for message in messages]


def front_right_partner(policy):
    """The leg that next lands together with the front right one."""
    touchdowns = policy.swings[:, :, 1]
    return 1 + int(np.argmin(np.abs(touchdowns[1:] - touchdowns[0, 0]).min(axis=1)))


def test_variant_weights_gait_and_rate_change_while_the_robot_trots(trotting):
    robot = trotting
    messages = robot.collect(Policy, "policy", 100)
    robot.wait(lambda: messages, "a policy")
    before = policies_over(robot, messages, 0.64)
    assert statistics.mode(map(front_right_partner, before)) == 3

    assert robot.set("mpc", {"variant": "ms_ilqr"}).successful
    assert robot.get("mpc", "solver.order") == 1
    assert robot.set("mpc", {"variant": "gn_ilqr"}).successful
    gaps = [policy.defect for policy in policies_over(robot, messages, 0.32)]
    assert robot.set("mpc", {"variant": "ss_ilqr"}).successful
    no_gaps = [policy.defect for policy in policies_over(robot, messages, 0.32)]
    assert max(no_gaps) < 1e-12 < np.median(gaps)  # single shooting has no defects

    def height_gain(policies):
        return np.mean([np.abs(policy.gains[:, :, 5]).mean() for policy in policies])

    assert robot.set("mpc", {"variant": "ms_ddp", "weights.height": 6000}).successful
    assert robot.get("mpc", "weights.height") == 6000.0
    assert height_gain(policies_over(robot, messages, 0.64)) > 1.5 * height_gain(before)

    assert robot.set("mpc", {"gait.name": "bound", "mpc.rate_hz": 100}).successful
    after = policies_over(robot, messages, 1.2)
    assert front_right_partner(after[-1]) == 1
    assert np.median(np.diff([policy.time for policy in after])) == pytest.approx(0.01, abs=0.002)
    assert robot.speed_over(0.6) == pytest.approx(0.5, abs=0.15)
    assert robot.modes[robot.modes.index("active") :] == ["active"]


def test_parameters_are_described_and_bad_values_change_nothing(trotting):
    robot = trotting
    for leaf in parameters():
        service = f"{OWNERS.get(leaf.key.split('.')[0], 'mpc')}/describe_parameters"
        (described,) = robot.call(service, DescribeParameters, names=[leaf.key]).descriptors
        assert described.description
        if leaf.type in (int, float):
            assert described.floating_point_range or described.integer_range, leaf.key

    journal = robot.collect(String, "journal", JOURNAL)
    roll = robot.get("mpc", "weights.roll")
    for values, named in [
        ({"weights.pitch": -1.0}, "weights.pitch"),
        ({"weights.pitch": -1}, "range"),
        ({"weights.pitch": math.nan}, "weights.pitch"),
        ({"weights.pitch": "high"}, "type"),
        ({"weights.pitch": None}, "undeclared"),
        ({"gait.name": "tort"}, "trot"),
        ({"gait.file": "no/such/file.yaml"}, "no/such/file.yaml"),
        ({"variant": "ms_dpp"}, "ms_ddp"),
        ({"solver.rollout": "linear", "solver.segments": 1}, "linear"),
        ({"robot": "other"}, "read-only"),
    ]:
        result = robot.set("mpc", {"weights.roll": roll + 1, **values})
        assert not result.successful, values
        assert named in result.reason
    assert "read-only" in robot.set("estimator", {"estimator.source": "odom"}).reason
    assert robot.get("mpc", "weights.roll") == roll
    assert robot.speed_over(0.5) == pytest.approx(0.5, abs=0.1)
    calls = {call[0] for entry in journal for call in json.loads(entry.data)["calls"]}
    assert "step" in calls
    assert "configure" not in calls

    commands = robot.collect(JointCommand, "joint_command")
    assert robot.set("low_level", {"safety.torque_ratio": 0.05}).successful
    robot.run_for(0.1)
    robot.wait(lambda: commands, "a command")
    assert np.abs(commands[-1].torques).max() < 1.5


def test_services_change_gait_and_jump_and_the_nodes_report_what_they_do(trotting):
    robot = trotting
    plans = robot.collect(MarkerArray, "plan", 1)
    assert "bound" in robot.call("set_gait", SetGait, name="bund").message
    assert not robot.call("jump", Jump, flight_time=math.nan).success
    assert robot.call("set_gait", SetGait, name="trot").success
    assert robot.get("mpc", "gait.name") == "trot"

    robot.run_for(0.6)  # the trunk comes down from the calm walk's height
    plans.clear()
    robot.wait(lambda: plans, "markers")
    markers = {marker.ns: marker for marker in plans[-1].markers}
    assert markers.keys() == {"path", "footholds", "forces"}
    path, feet = markers["path"].points, markers["forces"].points[::2]
    assert path[-1].x - path[0].x == pytest.approx(0.25, abs=0.1)
    assert [path[0].z - foot.z for foot in feet] == pytest.approx([0.26] * len(feet), abs=0.05)

    height_m = robot.truth.position_world[2]
    assert robot.call("jump", Jump, flight_time=0.3).success
    assert max(body.position_world[2] for body in robot.run_for(1.5)) > height_m + 0.07
    robot.wait(lambda: robot.status("mpc")[0] == robot.status("low_level")[0] == "ok", "health")
    assert robot.status("mpc")[1].keys() >= {"rate_hz", "cycle_time_ms", "cost", "defect"}
    assert 0 <= float(robot.status("low_level")[1]["policy_age_ms"]) < 100


def test_a_lying_robot_stays_passive_until_told_and_its_stop_latches(domain):
    robot = domain.robot(*simulation(start="lying").values())
    robot.drive(0.3)
    robot.wait_for_mode("passive")
    lying_m = robot.run_for(0.5)[-1].position_world[2]
    assert lying_m < 0.15
    assert robot.modes == ["passive"]

    assert robot.call("stand_up").success
    robot.wait_for_mode("active")
    robot.wait(lambda: robot.speed_over(0.3) > 0.2, "the walk")
    robot.drive(0.0)
    robot.run_for(0.7)
    assert robot.call("lie_down").success
    robot.wait_for_mode("passive")
    assert robot.truth.position_world[2] == pytest.approx(lying_m, abs=0.03)

    assert robot.call("stop").success
    robot.wait_for_problem("low_level", "emergency stop")
    for transition in (Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_ACTIVATE):
        change(robot, "low_level", transition)
    assert "released" in robot.call("stand_up").message
    assert robot.call("release").success
    robot.wait_for_mode("passive")


def change(robot, name, transition):
    answer = robot.call(f"{name}/change_state", ChangeState, transition=Transition(id=transition))
    assert answer.success


def test_a_managed_node_is_silent_until_activated_and_comes_back_passive(domain):
    nodes = simulation(start="lying")
    nodes["low_level"] = nodes["low_level"].given(autostart=False)
    robot = domain.robot(*nodes.values())
    commands = robot.collect(JointCommand, "joint_command")
    assert robot.call("low_level/get_state", GetState).current_state.label == "unconfigured"
    assert "not active" in robot.call("stand_up").message
    robot.run_for(0.1)
    assert not commands

    change(robot, "low_level", Transition.TRANSITION_CONFIGURE)
    change(robot, "low_level", Transition.TRANSITION_ACTIVATE)
    robot.wait(lambda: commands, "commands")
    assert robot.call("stand_up").success
    robot.wait_for_mode("standing_up")
    change(robot, "low_level", Transition.TRANSITION_DEACTIVATE)
    robot.wait_for_problem("mujoco_bridge", "damping")
    change(robot, "low_level", Transition.TRANSITION_ACTIVATE)
    robot.wait_for_mode("passive")
    robot.run_for(0.2)
    assert robot.mode == "passive"


def test_two_robots_in_two_namespaces_follow_their_own_commands(domain):
    left = domain.robot(*simulation().values(), namespace="left")
    stamped = simulation(common={"enable_stamped_cmd_vel": True})
    right = domain.robot(*stamped.values(), namespace="right")
    left.drive(0.5)
    publisher, message = right.publisher(TwistStamped, "cmd_vel"), TwistStamped()
    message.twist.linear.x = -0.4
    right.node.create_timer(0.05, lambda: publisher.publish(message))
    for robot in (left, right):
        robot.wait_for_mode("active")
        robot.run_for(1.0)
    assert left.speed_over(0.6) == pytest.approx(0.5, abs=0.1)
    assert right.speed_over(0.6) == pytest.approx(0.4, abs=0.1)
    assert left.truth.position_world[0] > 0 > right.truth.position_world[0]
    shared = {"/diagnostics", "/parameter_events", "/rosout"}
    topics = {name for name, _ in left.node.get_topic_names_and_types()} - shared
    assert {name.split("/")[1] for name in topics} == {"left", "right"}


def test_the_estimate_is_on_tf_as_the_pose_of_the_urdfs_root(domain, tmp_path):
    tf2 = foreign_messages("tf2_msgs")
    mount = urdfs.joint("j", "base_footprint", "base_link", "0 0 0.25", rpy=f"0 0 {math.pi}")
    urdf = data_path("resource/mini_cheetah.urdf").read_text()
    root = urdfs.link("base_footprint") + mount
    (tmp_path / "dog.urdf").write_text(urdf.replace("</robot>", f"{root}</robot>"))
    robot = domain.robot(*simulation(common={"robot": str(tmp_path / "dog.urdf")}).values())
    transforms = robot.collect(tf2.TFMessage, "/tf")
    (transform,) = robot.wait(lambda: transforms, "a transform")[-1].transforms
    assert (transform.header.frame_id, transform.child_frame_id) == ("odom", "base_footprint")
    assert transform.transform.translation.z == pytest.approx(0.05, abs=0.03)
    assert "has -x forward" in robot.log


def test_motors_with_a_loop_follow_motor_command_and_damp_without_it(domain):
    changes = {"low_level.motor_loop": True}
    robot = domain.robot(*simulation(common=changes).values())
    commands = robot.collect(MotorCommand, "motor_command")
    robot.drive(0.5)
    robot.wait(lambda: robot.speed_over(0.3) > 0.4, "the trot")
    assert max(max(command.stiffness) for command in commands) > 1
    robot.kill("low_level")
    robot.wait_for_problem("mujoco_bridge", "the motors are damping")
    robot.wait(lambda: robot.truth.position_world[2] < 0.16, "the robot sink")


def test_a_late_and_slow_odom_is_walked_on_and_named(domain, tmp_path):
    (tmp_path / "s.yaml").write_text(
        "duration: 600\ncommands: [{time: 0, vx: 1}]\n"
        "hardware: {odom_rate_hz: 30, odom_delay: 0.03}"
    )
    changes = {"estimator.source": "odom"}
    config = with_changes(Config(), changes)
    robot = domain.robot(*simulation(config, changes, scenario=str(tmp_path / "s.yaml")).values())
    robot.wait_for_problem("low_level", "ms late")
    robot.run_for(1.5)
    assert robot.speed_over(0.6) == pytest.approx(1, abs=0.15)
    assert robot.modes[robot.modes.index("active") :] == ["active"]


def test_the_whole_body_model_rolls_and_is_retuned_while_it_runs(domain):
    changes = {"mpc.model": "whole_body"}
    robot = domain.robot(*shared(simulation(with_changes(Config(), changes), changes)))
    policies = robot.collect(Policy, "policy")
    robot.wait_for_mode("active")
    assert not robot.set("mpc", {"mpc.model": "hkd"}).successful
    assert "at the start" in robot.set("mpc", {"variant": "ms_ddp"}).reason
    assert robot.set("mpc", {"weights.swing_foot": 4000.0}).successful
    robot.wait(lambda: robot.call("barrel_roll").success, "the roll begin")
    assert "must stand" in robot.call("barrel_roll").message
    assert max(sample.position_world[2] for sample in robot.run_for(1.5)) > 0.4
    assert robot.modes[robot.modes.index("active") :] == ["active"]
    assert read_policy(serialize_message(policies[-1])).gains.shape[1:] == (12, 36)
