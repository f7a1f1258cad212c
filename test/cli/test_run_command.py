"""`msddp-mpc run`, as a user starts it."""

import json
import os
import signal
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import foreign
import numpy as np
import pytest
from harness import PATIENCE_S, simulation
from sensor_msgs.msg import JointState

from msddp_mpc.bags.reader import read_bag
from msddp_mpc.bags.replay import replay
from msddp_mpc.messages.raw import CommandReader, raw_body
from msddp_mpc.quadruped.safety import damping_torques
from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.robot import load_robot
from msddp_mpc.ros.launching.graph import NodeSpec
from msddp_mpc.ros.launching.processes import free_domain
from msddp_mpc.sim.plants.plant import Plant

CLI = [sys.executable, "-m", "msddp_mpc.cli"]
ROOT = Path(__file__).parents[2]


def run(*arguments, **environment):
    return subprocess.run(
        [*CLI, *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )


def succeeded(*arguments):
    result = run("run", *arguments, "--json")
    assert result.returncode == 0, result.stdout + result.stderr
    return json.loads(result.stdout)


def signals(topic, reader):
    return [topic.read(index, reader) for index in range(len(topic))]


@pytest.fixture(scope="module")
def trot(tmp_path_factory):
    bag = tmp_path_factory.mktemp("run") / "it's a bag: ä"
    return succeeded("trot", "--record", bag), bag


def test_the_nodes_make_the_robot_stand_trot_turn_and_stop(trot):
    report, _ = trot
    assert not report["fell"]
    steady = [segment for segment in report["segments"] if segment["reached"]]
    assert np.max([segment["asked"] for segment in steady], axis=0) == pytest.approx([1, 0.3, 1])
    for segment in steady:
        assert segment["reached"] == pytest.approx(segment["asked"], abs=0.1)


def test_the_summary_gives_rates_by_the_wall_clock(trot):
    report, _ = trot
    factor = report["real_time_factor"]
    assert 0 < factor < 1.01
    assert report["rates_hz"]["low_level"] == pytest.approx(500 * factor, rel=0.01)
    assert report["rates_hz"]["mpc"] == pytest.approx(50 * factor, rel=0.1)
    assert report["missed_ticks"] == 0
    assert report["mpc_cycle_ms"].keys() == {"median", "p99", "max"}
    assert report["memory_mb"].keys() >= {"mpc", "low_level", "estimator", "mujoco_bridge"}


def test_a_recording_replays_exactly_so_the_published_policies_gave_its_commands(trot):
    comparison = replay(read_bag(trot[1]), tolerance=0.0)
    assert comparison.compared["joint_command"] > 5900
    assert comparison.compared["policy"] >= trot[0]["mpc_cycles"]
    assert comparison.first_difference is None


def test_the_published_torques_alone_move_the_simulated_robot(trot):
    bag = read_bag(trot[1])
    commands = {round(c.time / TICK_S): c for c in signals(bag["joint_command"], CommandReader())}
    plant = Plant(load_robot())
    plant.step(damping_torques(plant.robot, plant.sense()[1].velocities))  # no command yet
    for truth in signals(bag["ground_truth/odom"], raw_body)[1:500]:
        while plant.time < truth.time - 1e-9:
            plant.step(commands[round(plant.time / TICK_S) - 1].torques)
        assert plant.truth().position_world == pytest.approx(truth.position_world, abs=1e-9)
    assert truth.position_world[0] > 0.5


def test_the_robot_bounds_takes_a_kick_and_jumps():
    (jump,) = succeeded("run_jump")["jumps"]
    assert jump["flight_s"] >= 0.32
    assert jump["speed_m_s"] >= 1.8


def test_the_true_state_and_a_policy_delay_reach_the_nodes(tmp_path):
    scenario = tmp_path / "delay.yaml"
    scenario.write_text(
        "{duration: 1, commands: [{time: 0, vx: 0.5}], world: {policy_delay: 0.02}}"
    )
    report = succeeded(scenario, "--set", "estimator.source=odom", "--record", tmp_path / "bag")
    assert "estimator" not in report["memory_mb"]
    bag = read_bag(tmp_path / "bag")
    entries = signals(bag["journal"], lambda message: json.loads(message.data))
    calls = [call for entry in entries if entry["node"] == "low_level" for call in entry["calls"]]
    ages = [b[1] - a[1] for a, b in pairwise(calls) if (a[0], b[0]) == ("set_policy", "step")]
    assert len(ages) > 20
    assert min(ages) >= 0.02 - 1e-6


def test_a_fall_gives_exit_code_1_a_whole_bag_and_no_files_in_shared_memory(tmp_path):
    scenario, bag = tmp_path / "fall.yaml", tmp_path / "bag"
    scenario.write_text("{duration: 1.2, pushes: [{time: 0.2, velocity: [0, 6, 0]}]}")
    with free_domain() as domain_id:
        ports = [Path(f"/dev/shm/fastrtps_port{7411 + 250 * domain_id + n}") for n in range(10)]
        before = set(filter(Path.exists, ports))
        result = run("run", scenario, "--record", bag, "--json", ROS_DOMAIN_ID=str(domain_id))
        assert set(filter(Path.exists, ports)) <= before
    assert result.returncode == 1, result.stderr
    assert json.loads(result.stdout)["fell"]
    assert len(read_bag(bag)["joint_states"]) == 600


def children_of(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_ending_the_command_leaves_no_process_and_a_whole_bag(number, domain, tmp_path):
    robot, scenario, bag = domain.robot(), tmp_path / "long.yaml", tmp_path / "bag"
    scenario.write_text("duration: 600")
    command = [*CLI, "run", scenario, "--record", bag]
    environment = domain.environment | {"TMPDIR": str(tmp_path)}
    process = subprocess.Popen(
        command, cwd=ROOT, env=environment, stderr=subprocess.PIPE, start_new_session=True
    )
    domain.callback(process.kill)
    robot.run_for(0.5)
    nodes = children_of(process.pid)
    assert len(nodes) == 3
    os.killpg(process.pid, number)
    _, errors = process.communicate(timeout=PATIENCE_S)
    assert b"Traceback" not in errors
    if number == signal.SIGINT:
        assert process.returncode == 130
    else:
        robot.wait(lambda: not any(map(is_running, nodes)), "the orphans end")
    assert not any(map(is_running, nodes))
    assert (bag / "metadata.yaml").exists()
    assert len(read_bag(bag)["joint_command"]) > 200


def test_a_node_that_ends_early_fails_the_run_by_name(domain):
    robot = domain.robot()
    process = subprocess.Popen(
        [*CLI, "run", "trot", "--separate-processes"],
        cwd=ROOT,
        env=domain.environment,
        stderr=subprocess.PIPE,
        text=True,
    )
    domain.callback(process.kill)
    robot.run_for(0.1)
    nodes = {Path(f"/proc/{pid}/comm").read_text().strip(): pid for pid in children_of(process.pid)}
    os.kill(int(nodes["estimator"]), signal.SIGTERM)
    assert "the estimator process ended" in process.communicate(timeout=PATIENCE_S)[1]
    assert process.returncode == 1


def test_a_domain_that_has_a_robot_is_refused(domain):
    domain.robot().node.create_publisher(JointState, "joint_states", 1)
    result = run("run", "trot", ROS_DOMAIN_ID=str(domain.id))
    assert result.returncode == 2
    assert "has a robot already" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "environment", "named"),
    [
        (["trott"], {}, "trot"),
        (["trot", "--record", "test"], {}, "exists already"),
        (["trot", "--set", "gait.name=gallop"], {}, "gallop"),
        (["trot"], {"ROS_DOMAIN_ID": "many"}, "ROS_DOMAIN_ID"),
        (["trot", "--viewer"], {"DISPLAY": "", "WAYLAND_DISPLAY": ""}, "display"),
        (["trot"], {"CC": "no-such-compiler"}, "no-such-compiler"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(arguments, environment, named):
    result = run("run", *arguments, **environment)
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert named in line


def test_a_recorder_that_joins_late_and_is_killed_leaves_a_bag_that_replays(domain, tmp_path):
    robot = domain.robot(*simulation().values())
    robot.drive(0.5)
    robot.run_for(1.0)
    robot.start(NodeSpec("recorder", {"folder": str(tmp_path / "bag")}))
    robot.wait(lambda: float(robot.status("recorder")[1].get("rate_hz", 0)) > 100, "the recorder")
    killed_at = robot.run_for(6.0)[-1].time  # after lost messages, it waits up to 2 s for a state
    robot.kill("recorder")
    bag = read_bag(tmp_path / "bag")
    assert "was not closed" in bag.damage
    assert bag["joint_command"].stamps[-1] > killed_at - 1
    comparison = replay(bag, tolerance=0.0)
    assert comparison.first_difference is None
    assert min(comparison.compared.values()) > 40


def test_the_nodes_can_run_another_plant(tmp_path):
    (tmp_path / "s.yaml").write_text("{duration: 2.5, commands: [{time: 0, vx: 1}]}")
    report = succeeded(tmp_path / "s.yaml", "--plant", foreign.gym_model("mini_cheetah"))
    assert report["end"]["reached"][0] == pytest.approx(1, abs=0.1)


def test_a_simulator_that_does_not_wait_counts_the_ticks_that_are_missed(domain, tmp_path):
    (tmp_path / "s.yaml").write_text("duration: 4")
    robot, command = domain.robot(), [*CLI, "run", tmp_path / "s.yaml", "--no-wait", "--json"]
    process = subprocess.Popen(command, cwd=ROOT, env=domain.environment, stdout=subprocess.PIPE)
    domain.callback(process.kill)
    robot.run_for(0.1)
    nodes = {Path(f"/proc/{pid}/comm").read_text().strip(): pid for pid in children_of(process.pid)}
    os.kill(int(nodes["onboard"]), signal.SIGSTOP)
    try:
        robot.run_for(0.4)
    finally:
        os.kill(int(nodes["onboard"]), signal.SIGCONT)
    assert json.loads(process.communicate(timeout=PATIENCE_S)[0])["missed_ticks"] >= 150
