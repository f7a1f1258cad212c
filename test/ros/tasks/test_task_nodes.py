"""A task's nodes, each in its own process."""

import itertools
from pathlib import Path

import numpy as np
import rclpy
from arms import Bench, urdf_of
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from msddp_mpc.cli.main import main
from msddp_mpc.messages.convert import stamp_to_s, write_stamp
from msddp_mpc.msg import TaskState
from msddp_mpc.ros.launching import graph

CRANE = f"{Path(__file__).parents[3]}/examples/crane.py:task"
HOME = [0.0, -0.5, 0.0, -2.0, 0.0, 1.8, 0.8]


def panda():
    return {"task": "arm", "robot": str(urdf_of("panda")), "tool": "panda_hand"}


def let_pass(robot, messages, seconds):
    robot.wait(lambda: messages, "a state")
    end_s = stamp_to_s(messages[-1].header.stamp) + seconds
    robot.wait(lambda: stamp_to_s(messages[-1].header.stamp) > end_s, f"{seconds} s pass")
    return messages[-1]


def test_the_tutorials_task_is_retuned_while_it_runs_and_its_bag_replays(domain, tmp_path):
    robot = domain.robot(*graph.task_nodes({"task": CRANE}, {}, str(tmp_path / "bag")))
    states, paths = robot.collect(TaskState, "state"), robot.collect(PathMessage, "plan")
    let_pass(robot, states, 0.5)
    assert "0 or more" in robot.set("mpc", {"terms.calm.weight": -1.0}).reason
    assert robot.set(
        "mpc", {"terms.position.target": [-0.5, 0.0, 0.0], "mpc.rate_hz": 100}
    ).successful
    assert abs(let_pass(robot, states, 4).state[0] + 0.5) < 0.02
    assert len(paths[-1].poses) == 41 and abs(paths[-1].poses[-1].pose.position.z + 0.8) < 0.01
    robot.processes.stop("task_simulator", "task_mpc", "task_low_level")
    robot.processes.stop("task_recorder")
    assert main(["replay", str(tmp_path / "bag"), "--task", CRANE]) == 0


def test_the_arm_goes_to_a_pose_and_is_held_when_its_mpc_is_killed(domain, tmp_path):
    (tmp_path / "s.yaml").write_text(f"{{start: {{position: {HOME}}}, plant: {{payload_kg: 1}}}}")
    simulator = {"scenario": str(tmp_path / "s.yaml"), "endless": True}
    robot, bench = domain.robot(*graph.task_nodes(panda(), simulator)), Bench("panda")
    states, targets = (
        robot.collect(JointState, "joint_states"),
        robot.publisher(PoseStamped, "target"),
    )
    let_pass(robot, states, 0.2)

    def send(y, frame="panda_link0"):
        target = PoseStamped()
        target.header.frame_id, at = frame, target.pose.position
        at.x, at.y, at.z = 0.4, y, 0.4
        robot.wait(lambda: targets.publish(target) or is_taken(y, frame), "the target's effect")

    def is_taken(y, frame):
        if frame == "map":
            return "its frame is 'map'" in robot.log
        return robot.get("mpc", "terms.tool_position.target")[1] == y

    send(0.0, "map")
    send(0.4)
    assert (
        np.linalg.norm(bench.pose(let_pass(robot, states, 2).position)[0] - [0.4, 0.4, 0.4]) < 0.005
    )
    send(-0.5)
    robot.kill("task_mpc")
    robot.wait_for_problem("low_level", "fallback")
    held, later = (let_pass(robot, states, 1) for _ in range(2))
    assert np.abs(np.subtract(held.position, later.position)).max() < 1e-3
    assert bench.pose(later.position)[0][2] > 0.3


def test_efforts_go_to_ros2_control_in_its_order_and_go_on_when_the_joints_fall_silent(domain):
    bench = Bench("panda")
    names = list(bench.task.joint_names)
    controller = rclpy.create_node("effort_controller", context=domain.context)
    controller.declare_parameters("", [("joints", names[::-1]), ("interface_name", "effort")])
    domain.executor.add_node(controller)
    domain.callback(controller.destroy_node)
    robot = domain.robot(
        graph.NodeSpec("task_low_level", panda() | {"controller": "effort_controller"})
    )
    efforts = robot.collect(Float64MultiArray, "effort_controller/commands")
    sample = JointState(name=["finger", *names], position=[0.0, *HOME], velocity=[0.0] * 8)
    joints, stamps = robot.publisher(JointState, "joint_states"), itertools.count(1.0, 0.002)

    def sense():
        write_stamp(sample.header.stamp, next(stamps))
        joints.publish(sample)

    robot.wait(lambda: sense() or efforts, "efforts")
    robot.wait_for_problem("low_level", "the state is missing")
    efforts.clear()
    robot.wait(lambda: len(efforts) > 5, "efforts with no further state")
    bench.data.qpos[:] = HOME
    bench.run(0.002, lambda *_: np.zeros(7))
    assert np.allclose(efforts[-1].data[::-1], bench.data.qfrc_bias, atol=0.05)
