"""What the launch files start and, where launch_ros is installed, the files themselves."""

import importlib.util
import signal
import subprocess
import sys

import pytest
from harness import PATIENCE_S

from msddp_mpc.errors import InputError
from msddp_mpc.paths import data_path
from msddp_mpc.ros.launching import launch
from msddp_mpc.ros.launching.graph import NodeSpec

needs_launch = pytest.mark.skipif(
    importlib.util.find_spec("launch_ros") is None, reason="launch_ros is not installed"
)
CONTROLLER = {"mpc", "low_level", "estimator"}


def nodes_of(which, **given):
    declared = getattr(launch, f"{which.upper()}_ARGUMENTS")
    nodes = getattr(launch, f"{which}_nodes")({a.name: a.default for a in declared} | given)
    return {node.name: node.parameters for node in nodes}


def test_each_simulator_gets_its_bridge_and_only_mujoco_starts_standing():
    mujoco, gazebo = nodes_of("sim"), nodes_of("sim", simulator="gazebo")
    assert mujoco.keys() == CONTROLLER | {"mujoco_bridge"}
    assert gazebo.keys() == CONTROLLER | {"ros2_control_bridge"}
    assert mujoco["low_level"]["start_standing"]
    assert "start_standing" not in gazebo["low_level"]
    assert all(node["use_sim_time"] for node in (*mujoco.values(), *gazebo.values()))


def test_the_robots_nodes_can_be_split_over_two_computers():
    assert nodes_of("robot").keys() == CONTROLLER | {"ros2_control_bridge"}
    assert nodes_of("robot", nodes="mpc").keys() == {"mpc"}
    assert nodes_of("robot", nodes="onboard", driver="topics").keys() == CONTROLLER - {"mpc"}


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


def start_launch(domain, name, *arguments):
    main = "import sys, ros2cli.cli; sys.exit(ros2cli.cli.main())"
    command = [sys.executable, "-c", main, "launch", data_path(f"launch/{name}"), *arguments]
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
def test_rviz_comes_with_the_robots_description():
    arguments = {a.name: a.default for a in launch.SIM_ARGUMENTS} | {"rviz": "true"}
    packages = {getattr(action, "node_package", None) for action in launch.sim_actions(arguments)}
    assert packages == {None, "rviz2", "robot_state_publisher"}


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
