"""What the launch files start and, where launch_ros is installed, the files themselves."""

import importlib.util
import os
import signal
import subprocess
import sys

import pytest
from harness import PATIENCE_S

from msddp_mpc.errors import InputError
from msddp_mpc.paths import data_path
from msddp_mpc.ros.launching import launch, plan
from msddp_mpc.ros.launching.graph import NodeSpec
from msddp_mpc.ros.launching.launch import ask_for_plan

needs_launch = pytest.mark.skipif(
    importlib.util.find_spec("launch_ros") is None, reason="launch_ros is not installed"
)
CONTROLLER = {"mpc", "low_level", "estimator"}


def nodes_of(which, inherited=(), **given):
    nodes = plan.Launch(which, given, inherited=inherited).nodes()
    return {node.name: node.parameters for node in nodes}


def test_each_simulator_gets_its_bridge_and_only_mujoco_starts_standing():
    mujoco, gazebo = nodes_of("sim"), nodes_of("sim", simulator="gazebo")
    assert mujoco.keys() == CONTROLLER | {"mujoco_bridge"}
    assert gazebo.keys() == CONTROLLER | {"ros2_control_bridge"}
    assert mujoco["low_level"]["start_standing"]
    assert "start_standing" not in gazebo["low_level"]
    assert all(node["use_sim_time"] for node in (*mujoco.values(), *gazebo.values()))


def test_the_simulator_gets_its_plant_and_scene_and_waits_for_a_recorder(tmp_path):
    given = {
        "plant": "go2.xml",
        "scene": "indoor",
        "endless": "true",
        "record": str(tmp_path / "bag"),
    }
    nodes = nodes_of("sim", **given)
    bridge = nodes["mujoco_bridge"]
    assert (bridge["plant"], bridge["scene"], bridge["endless"]) == ("go2.xml", "indoor", True)
    assert nodes["recorder"]["folder"] == given["record"] and "recorder" in bridge["await_nodes"]


def test_the_robots_nodes_can_be_split_over_two_computers():
    assert nodes_of("robot").keys() == CONTROLLER | {"ros2_control_bridge"}
    assert nodes_of("robot", nodes="mpc").keys() == {"mpc"}
    assert nodes_of("robot", nodes="onboard", driver="topics").keys() == CONTROLLER - {"mpc"}


@pytest.mark.parametrize("driver", ["unitree", "cheetah"])
def test_the_path_to_the_motors_is_one_process_unless_asked(driver):
    mpc, onboard = plan.Launch("robot", {"driver": driver}).processes()
    assert (mpc.nodes, onboard.nodes) == (("mpc",), (f"{driver}_driver", "low_level", "estimator"))
    assert onboard.parameters["low_level.motor_loop"]
    assert (
        len(plan.Launch("robot", {"driver": driver, "separate_processes": "true"}).processes()) == 4
    )


def test_a_simulation_is_kept_from_every_robot(tmp_path):
    environment = plan.Launch("sim", {}).plan(tmp_path)["environment"]
    assert environment.pop("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
    assert environment["ROS_STATIC_PEERS"] is environment["CYCLONEDDS_URI"] is None


def test_a_node_that_is_interrupted_while_importing_prints_nothing():
    code = (
        "import os, sys; from msddp_mpc.ros.launching import host;"
        "hook = lambda e, a: e == 'import' and a[0] == 'pinocchio' and os.kill(os.getpid(), 2);"
        "sys.addaudithook(hook);"
        "host.main('mpc')"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=PATIENCE_S)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_robots_mpc_runs_at_100_hz_unless_the_config_says_otherwise(tmp_path):
    assert nodes_of("robot")["mpc"]["mpc.rate_hz"] == 100
    (tmp_path / "own.yaml").write_text("{mpc: {rate_hz: 50}, estimator: {source: odom}}")
    nodes = nodes_of("robot", config=str(tmp_path / "own.yaml"))
    assert "mpc.rate_hz" not in nodes["mpc"]
    assert "estimator" not in nodes


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"variant": "ms_dpp"}, "ms_ddp"),
        ({"scenario": "trott"}, "trott"),
        ({"config": "none.yaml"}, "none.yaml"),
        ({"namespace": "1 robot"}, "1 robot"),
        ({"simulator": "gazebo", "scenario": "trot"}, "simulator:=mujoco"),
        ({"simulator": "gazebo", "plant": "go2.xml"}, "plant needs simulator:=mujoco"),
        ({"record": "."}, "exists"),
    ],
)
def test_a_bad_argument_is_refused_before_any_node_starts(given, named):
    with pytest.raises(InputError, match=named):
        nodes_of("sim", **given)


def test_a_file_name_reaches_a_node_as_text(domain, tmp_path):
    path = tmp_path / 'it\'s "100": [ä] #1 \\ $HOME.yaml'
    path.write_text("safety: {torque_ratio: 0.5}")
    robot = domain.robot(NodeSpec("low_level", {"config": str(path)}))
    assert robot.get("low_level", "safety.torque_ratio") == 0.5


def test_defaults_do_not_override_a_parents_parameters_or_the_files(tmp_path):
    assert nodes_of("robot")["ros2_control_bridge"].keys() == {"mpc.rate_hz", "realtime_priority"}
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {mpc: {rate_hz: 60}, other.key: 1}}")
    nodes = nodes_of("robot", [str(tmp_path / "p.yaml"), ("estimator.source", "odom")])
    assert (nodes["mpc"], "estimator" in nodes) == ({}, False)
    with pytest.raises(InputError, match="must start passive"):
        nodes_of("robot", [("start_standing", True)])


@pytest.mark.parametrize(
    ("pushed", "given", "added", "whole"),
    [
        ("/a", "", None, "a"),
        ("/a", "b", "b", "a/b"),
        ("/a", "a", None, "a"),
        ("/a", "/b", "/b", "b"),
    ],
)
def test_the_namespace_composes_with_a_parents(pushed, given, added, whole, tmp_path):
    planner = plan.Launch("sim", {"namespace": given, "rviz": "true"}, pushed)
    rows = planner.plan(tmp_path)["processes"]
    assert planner.namespace == whole
    assert all(row["namespace"] == added and ("/tf", "tf") in row["remappings"] for row in rows)
    assert {row.get("package") for row in rows} == {None, "rviz2", "robot_state_publisher"}


@pytest.mark.parametrize(
    ("which", "arguments", "package"),
    [
        ("sim", {"simulator": "gazebo"}, "ros-jazzy-gz-ros2-control"),
        ("sim", {"rviz": "true"}, "ros-jazzy-rviz2"),
        ("robot", {"rviz": "true"}, "ros-jazzy-rviz2"),
    ],
)
def test_a_missing_gazebo_or_rviz_is_answered_with_what_to_install(
    which, arguments, package, tmp_path, monkeypatch
):
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    with pytest.raises(ValueError, match=f"apt install .*{package}"):
        ask_for_plan(which, arguments)


def test_a_python_without_our_libraries_can_plan_a_launch(tmp_path):
    (tmp_path / "share/msddp_mpc").mkdir(parents=True)
    (tmp_path / "share/msddp_mpc/python_executable").write_text(sys.executable + "\n")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    code = (
        "from msddp_mpc.ros.launching.launch import ask_for_plan;"
        "print(ask_for_plan('robot', {})['processes'][0]['executable'])"
    )
    paths = [str(data_path(".")), os.environ.get("PYTHONPATH", "")]
    prefixes = [str(tmp_path), os.environ.get("AMENT_PREFIX_PATH", "")]
    given = {"PYTHONPATH": os.pathsep.join(paths), "AMENT_PREFIX_PATH": os.pathsep.join(prefixes)}
    printed = subprocess.check_output(
        [tmp_path / "bare/bin/python", "-c", code], env=os.environ | given, text=True
    )
    assert printed.strip() == sys.executable


def test_a_refusal_reaches_the_launch_as_its_message():
    with pytest.raises(InputError, match="did you mean 'ms_ddp'"):
        launch.ask_for_plan("sim", {"variant": "ms_dpp"})


def start_launch(domain, name, *arguments):
    main = "import sys, ros2cli.cli; sys.exit(ros2cli.cli.main())"
    command = [sys.executable, "-c", main, "launch", data_path("launch") / name, *arguments]
    process = subprocess.Popen(command, env=domain.environment, cwd=domain.folder)
    domain.callback(process.wait, PATIENCE_S)
    domain.callback(process.send_signal, signal.SIGINT)
    return process


@needs_launch
def test_sim_launch_follows_cmd_vel_in_a_namespace(domain):
    start_launch(domain, "sim.launch.py", "namespace:=dog", "variant:=ms_ilqr")
    robot = domain.robot(namespace="dog")
    robot.drive(0.5)
    robot.wait(lambda: robot.speed_over(0.3) > 0.4, "the trot")
    assert robot.get("mpc", "solver.order") == 1


@needs_launch
def test_a_parents_namespace_remapping_and_parameters_reach_the_nodes(domain, tmp_path):
    (tmp_path / "parent.launch.py").write_text(f"""
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace, SetParameter, SetRemap

def generate_launch_description():
    ours = IncludeLaunchDescription({str(data_path("launch/robot.launch.py"))!r})
    given = [SetRemap("imu/data", "/imu"), SetParameter("publish_tf", False), SetParameter("a.b",1)]
    return LaunchDescription([GroupAction([PushRosNamespace("dog"), *given, ours])])
""")
    start_launch(domain, tmp_path / "parent.launch.py")
    robot = domain.robot(namespace="dog")
    assert robot.get("estimator", "publish_tf") is False
    robot.wait(lambda: robot.node.count_subscribers("/imu"), "the remapped topic")


@needs_launch
def test_sim_launch_ends_with_its_scenario(domain, tmp_path):
    (tmp_path / "short.yaml").write_text("duration: 0.3")
    assert start_launch(domain, "sim.launch.py", "scenario:=short.yaml").wait(PATIENCE_S) == 0


@needs_launch
def test_robot_launch_stays_passive_until_told_to_stand(domain):
    start_launch(domain, "robot.launch.py", "driver:=topics")
    driver = {"start": "lying", "await_nodes": sorted(CONTROLLER)}
    robot = domain.robot(NodeSpec("mujoco_bridge", driver))
    robot.run_for(0.5)
    assert robot.modes == ["passive"]
    assert robot.get("mpc", "mpc.rate_hz") == 100
    assert robot.call("stand_up").success
    robot.wait_for_mode("active")
