"""Settings as ROS's tools give them to running nodes."""

import json

import yaml
from harness import simulation
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import ListParameters, SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import String

from msddp_mpc.ros.launching.graph import NodeSpec
from msddp_mpc.ros.nodes.base import JOURNAL
from msddp_mpc.settings.config_files import NODE_PARAMETERS
from msddp_mpc.settings.keys import parameters


def dump(robot, name):
    names = robot.call(f"{name}/list_parameters", ListParameters).result.names
    return {key: robot.get(name, key) for key in sorted(names)}


def load(robot, name, values):
    """As `ros2 param load` does."""
    given = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
    results = robot.call(f"{name}/set_parameters", SetParameters, parameters=given).results
    assert len(results) == len(values)
    return [result.reason for result in results if not result.successful]


def test_a_dump_restores_its_values_and_serves_as_a_config(domain, tmp_path):
    robot = domain.robot(NodeSpec("mpc", {"variant": "ms_ilqr", "use_sim_time": True}))
    assert robot.get("mpc", "variant") == "ms_ilqr"
    assert robot.set("mpc", {"solver.rollout": "linear", "weights.roll": 7}).successful
    tuned = dump(robot, "mpc")
    assert tuned["variant"] == ""
    assert robot.set("mpc", {"variant": "ss_ddp", "weights.roll": 9}).successful
    single = dump(robot, "mpc")
    for values in (tuned, single, tuned):
        assert load(robot, "mpc", values) == []
        assert dump(robot, "mpc") == values
    (reason,) = load(robot, "mpc", {"weights.roll": -1.0, "weights.yaw": 3.0})
    assert ("weights.roll" in reason, robot.get("mpc", "weights.yaw")) == (True, 3)

    (tmp_path / "dump.yaml").write_text(yaml.safe_dump({"/mpc": {"ros__parameters": tuned}}))
    other = domain.robot(NodeSpec("mpc", {"config": str(tmp_path / "dump.yaml")}), namespace="b")
    again = dump(other, "mpc")
    assert {key for key in again.keys() & tuned.keys() if again[key] != tuned[key]} == {
        "config",
        "use_sim_time",
    }
    assert "skipped" not in other.log


def test_nodes_take_their_own_parameters_from_the_config_file(domain, tmp_path):
    file = tmp_path / "c.yaml"
    file.write_text("""
/**:
  ros__parameters:
    publish_tf: false
    autostart: false
    timeout_s: 1
    qos_overrides./imu/data.subscription.depth: 5
estimator:
  ros__parameters: {autostart: true, qos_overrides./imu.subscription.depth: 5}
""")
    needs_more = ("_driver", "simulator")  # a robot, or a task
    names = [name for name in NODE_PARAMETERS if not name.endswith(needs_more)]
    robot = domain.robot(*(NodeSpec(name, {"config": str(file)}) for name in names))
    found = {name: dump(robot, name) for name in names}
    assert found["estimator"]["qos_overrides./imu/data.subscription.depth"] == 5
    assert found["ros2_control_bridge"]["timeout_s"] == 1.0
    assert [name for name, values in found.items() if values["autostart"]] == ["estimator"]
    assert found["estimator"]["publish_tf"] is False
    assert "qos_overrides./imu.subscription.depth is skipped" in robot.log
    elsewhere = {leaf.key for leaf in parameters()} | {
        "config",
        "variant",
        "start_type_description_service",
    }
    for name, values in found.items():
        own = {key.partition(".")[0] for key in values.keys() - elsewhere}
        assert own <= set(NODE_PARAMETERS[name]), "a config file could not set these"


def test_a_live_change_reaches_every_node_that_uses_it(domain, tmp_path):
    nodes = simulation()
    nodes["estimator"] = nodes["estimator"].given(**{"safety.torque_ratio": 0.3})
    robot = domain.robot(*nodes.values())
    journal = robot.collect(String, "journal", JOURNAL)

    def has(node, key, value):
        entries = [json.loads(entry.data) for entry in journal if '"configure"' in entry.data]
        calls = [call for entry in entries if entry["node"] == node for call in entry["calls"]]
        return any(call[0] == "configure" and call[1]["config"][key] == value for call in calls)

    assert robot.set("mpc", {"mpc.friction": 0.3}).successful
    assert robot.set("low_level", {"safety.torque_ratio": 0.8}).successful
    robot.wait(lambda: has("low_level", "mpc.friction", 0.3), "the friction")
    robot.wait(lambda: has("mpc", "safety.torque_ratio", 0.8), "the torque ratio")
    robot.wait(lambda: "was given to this node as 0.3" in robot.log, "a warning")
    (tmp_path / "v.yaml").write_text("safety: {torque_ratio: 0.3}")
    assert "another node's" in robot.set("mpc", {"variant": str(tmp_path / "v.yaml")}).reason


def test_a_transition_that_is_not_possible_is_refused(domain):
    robot = domain.robot(NodeSpec("low_level"))
    for number in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE, 0, 99):
        asked = Transition(id=number)
        assert not robot.call("low_level/change_state", ChangeState, transition=asked).success
    assert robot.call("low_level/get_state", GetState).current_state.label == "active"


def test_one_key_press_lasts_when_commands_do_not_time_out(trotting):
    robot = trotting
    assert robot.set("mpc", {"command.timeout_s": 0}).successful
    robot.drive(None)
    robot.run_for(1.5)
    assert robot.speed_over(0.6) > 0.4
    robot.drive(9.0)
    robot.wait_for_problem("mpc", "by command.max_forward_m_s")
