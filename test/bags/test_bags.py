import json
import os
import shutil
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer

from msddp_mpc.bags import reader
from msddp_mpc.bags.recorder import Recorder
from msddp_mpc.bags.writer import BagWriter
from msddp_mpc.cli.main import main
from msddp_mpc.cli.plot import draw
from msddp_mpc.messages import convert, journal
from msddp_mpc.messages.raw import JointReader
from msddp_mpc.messages.topics import TOPICS
from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import with_changes
from msddp_mpc.sim.loop import Simulation, run
from msddp_mpc.sim.scenarios.scenario import Scenario, load_scenario

DATA = Path(__file__).parent / "data"
HEAVIER = f"weights.height={1.1 * Config().weights.height}"
GAITS = """
amble:
  period_s: 0.4
  duty: 0.6
  phases: {front_right: 0, front_left: 0.5, hind_right: 0.5, hind_left: 0}
"""


def record(path, scenario, config, *observers):
    simulation = Simulation(scenario, load_robot(), config)
    with BagWriter(path) as writer:
        recorder = Recorder(writer, simulation)
        result = run(simulation, [recorder, *observers])
        recorder.finish()
    return result


def rewrite(source, target, edit=lambda topic, message: topic, storage=StoragePlugin.MCAP):
    """Copy a bag with rosbags alone. `edit` may change a message, and gives its topic or None."""
    connections = {}
    with AnyReader([source]) as old, Writer(target, version=8, storage_plugin=storage) as new:
        for connection, stamp, raw in old.messages():
            kind, store = connection.msgtype, old.typestore
            message = old.deserialize(raw, kind)
            if topic := edit(connection.topic, message):
                if topic not in connections:
                    connections[topic] = new.add_connection(topic, kind, typestore=store)
                new.write(connections[topic], stamp, store.serialize_cdr(message, kind))
    return target


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("bags") / "trot"
    return path, record(path, load_scenario(DATA / "short_trot.yaml"), Config()).trace


@pytest.fixture
def bag(recording):
    return recording[0]


@pytest.fixture
def replay(capsys):
    def call(*arguments):
        capsys.readouterr()
        code = main(["replay", "--json", *map(str, arguments)])
        out, err = capsys.readouterr()
        return code, json.loads(out) if out else err

    return call


def test_the_committed_bag_replays(replay):
    code, result = replay(DATA / "short_trot")
    assert code == 0, f"if this change was meant, see {DATA / 'short_trot.yaml'}: {result}"
    assert min(result["compared"].values()) >= 24


@pytest.mark.parametrize("change", [("--set", HEAVIER), ("--variant", "ms_ilqr")])
def test_another_tuning_makes_the_committed_bag_differ(replay, change):
    code, result = replay(DATA / "short_trot", *change)
    assert (code, result["first_difference"]["topic"]) == (1, "policy")
    assert result["differing"]["odom"] == 0 < result["differing"]["joint_command"]


def test_a_recording_holds_the_run_and_its_own_message_definitions(recording):
    path, trace = recording
    with AnyReader([path]) as bag:
        recorded = {c.topic[1:]: c.msgtype for c in bag.connections}
        assert recorded == {name: kind for name, kind in TOPICS.items() if name != "motor_command"}
        found = {topic: [] for topic in bag.topics}
        for connection, _, raw in bag.messages():
            found[connection.topic].append(bag.deserialize(raw, connection.msgtype))
    assert np.array_equal([message.torques for message in found["/joint_command"]], trace.torques)
    truth = found["/ground_truth/odom"][100]
    assert (truth.header.stamp.sec, truth.header.stamp.nanosec) == (0, 200_000_000)
    assert truth.twist.twist.linear.x == trace.truth.linear_velocity_body[100, 0]
    assert [message.cost for message in found["/policy"]] == list(trace.cycles.cost)


def test_parameter_changes_requests_and_own_gaits_replay_exactly(tmp_path, replay):
    (tmp_path / "gaits.yaml").write_text(GAITS)
    changes = {"variant": "ss_ilqr", "gait.file": str(tmp_path / "gaits.yaml")}
    changes["low_level.motor_loop"] = True
    config = with_changes(Config(), changes)
    commands = [{"time": 0, "gait": "amble", "vx": 0.3}, {"time": 0.2, "jump": 0.2}]

    def meddle(simulation, _):
        if simulation.ticks == 77:
            changed = {"weights.roll": 5, "low_level.feedback_scale": 0.5}
            changed["estimator.leg_velocity_noise_m_s"] = 1
            for part in simulation.controller.parts:
                part.configure(with_changes(config, changed))
        if simulation.ticks == 222:
            simulation.controller.parts.low_level.stop()

    record(tmp_path / "bag", Scenario(duration=0.5, commands=commands), config, meddle)
    (tmp_path / "gaits.yaml").unlink()
    code, result = replay(tmp_path / "bag", "--tolerance", 0)
    assert (code, result["compared"]["joint_command"], result["warnings"]) == (0, 250, [])


def test_a_reset_of_the_simulator_replays_exactly(tmp_path, replay):
    def reset(simulation, _):
        if simulation.ticks == 300:
            simulation.plant.reset()

    scenario = Scenario(duration=1.0, commands=[{"time": 0.3, "vx": 0.3}])
    record(tmp_path / "bag", scenario, Config(), reset)
    code, result = replay(tmp_path / "bag", "--tolerance", 0)
    assert (code, result["compared"]["joint_command"]) == (0, 500)


def test_the_first_differing_time_and_field_are_named(bag, tmp_path, capsys):
    def spoil(topic, message):
        if topic == "/joint_command" and message.header.stamp.nanosec >= 300_000_000:
            message.torques = message.torques + 0.1 * np.eye(12)[7]
        return topic

    assert main(["replay", str(rewrite(bag, tmp_path / "spoilt", spoil))]) == 1
    assert "first difference at 0.300 s, in joint_command.torques[7]" in capsys.readouterr().out


def test_rounding_is_no_difference(bag, tmp_path, replay):
    def nudge(topic, message):
        if topic == "/joint_states":
            message.position = message.position * (1 + 1e-11)
        return topic

    nudged = rewrite(bag, tmp_path / "nudged", nudge)
    assert (replay(nudged)[0], replay(nudged, "--tolerance", 0)[0]) == (0, 1)


def test_sqlite_a_namespace_and_remapped_topics_replay(bag, tmp_path, replay):
    def rename(topic, message):
        if topic == "/joint_states":
            for field in ("name", "position", "velocity"):
                setattr(message, field, getattr(message, field)[::-1].copy())
        return "/ekf/state" if topic == "/odom" else f"/dog{topic}"

    moved = rewrite(bag, tmp_path / "moved", rename, StoragePlugin.SQLITE3)
    code, error = replay(moved)
    assert (code, "no odom" in error, "--remap" in error) == (2, True, True)
    for path in (moved, moved / "moved.db3"):
        assert replay(path, "--remap", "odom:=/ekf/state")[0] == 0
    assert "did you mean '/ekf/state'" in replay(moved, "--remap", "odom:=/ekf/stat")[1]


def test_one_of_two_robots_must_be_chosen(bag, tmp_path, replay):
    def split(topic, _):
        return "/b/policy" if topic == "/cmd_vel" else f"/a{topic}"

    both = rewrite(bag, tmp_path / "both", split)
    assert "choose a --namespace from /a, /b" in replay(both)[1]
    assert replay(both, "--namespace", "a")[0] == 0
    assert "Twist, not msddp_mpc/msg/Policy" in replay(both, "--namespace", "/b")[1]


def test_a_stamped_velocity_command_is_read(tmp_path):
    with BagWriter(tmp_path / "bag") as writer:
        cdr = bytes([0, 1, 0, 0]) + struct.pack("<iII4x6d", 7, 0, 1, 1, 2, 0, 0, 0, 3)
        writer.write_raw("cmd_vel", 7.0, cdr, "geometry_msgs/msg/TwistStamped")
    topic = reader.read_bag(tmp_path / "bag")["cmd_vel"]
    assert list(topic.read_all(convert.read_velocity)) == [(1, 2, 3)]


def test_a_last_command_under_a_repeated_stamp_is_not_compared(bag, tmp_path, replay):
    with AnyReader([bag]) as old, BagWriter(tmp_path / "bag") as new:
        for connection, stamp, raw in old.messages():
            new.write_raw(connection.topic[1:], stamp / 1e9, raw)
            if connection.topic == "/joint_command" and stamp == old.end_time - 1:
                new.write_raw("joint_command", stamp / 1e9, raw[:-128] + bytes(128))
    assert len(reader.read_bag(tmp_path / "bag")["joint_command"]) == 251
    assert replay(tmp_path / "bag")[0] == 0


def test_a_bag_without_a_journal_is_replayed_in_its_own_order(bag, tmp_path, replay):
    plain = rewrite(bag, tmp_path / "plain", lambda topic, _: topic != "/journal" and topic)
    code, result = replay(plain)
    assert (code, result["compared"]) == (0, {"policy": 25, "joint_command": 250})
    assert replay(plain, "--set", HEAVIER)[0] == 1


@pytest.fixture
def long_bag(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SETUP_EVERY", 4)
    config = with_changes(Config(), {"weights.height": 2 * Config().weights.height})
    commands = [{"time": 0, "gait": "bound", "vx": 1}, {"time": 0.6, "jump": 0.3}]
    record(tmp_path / "whole", Scenario(duration=2.0, commands=commands), config)
    return tmp_path / "whole"


@pytest.mark.parametrize("lost", [range(500), range(1500, 1700)], ids=["began late", "gap"])
def test_a_recording_that_lacks_a_part_is_exact_from_the_next_state_on(
    long_bag, tmp_path, replay, lost
):
    count = iter(range(10**6))
    late = rewrite(long_bag, tmp_path / "late", lambda t, _: next(count) not in lost and t)
    code, result = replay(late, "--tolerance", 0)
    assert (code, len(result["warnings"])) == (0, 3)
    assert "is compared from" in result["warnings"][0]
    assert min(result["compared"][topic] for topic in ("odom", "joint_command")) >= 750
    assert replay(late, "--set", HEAVIER)[0] == 1


def test_a_late_recording_of_another_version_is_read_all_the_same(long_bag, tmp_path, replay):
    count = iter(range(10**6))

    def age(topic, message):
        if topic == "/journal":
            message.data = message.data.replace('"version":1', '"version":99')
        return next(count) > 500 and topic

    _, result = replay(rewrite(long_bag, tmp_path / "other", age))
    assert any("may differ" in warning for warning in result["warnings"])
    assert result["compared"]["joint_command"] > 250


def test_the_bag_of_a_killed_recorder_lacks_under_a_second(tmp_path, replay):
    simulation, killed = Simulation(Scenario(duration=1.5), load_robot(), Config()), tmp_path / "k"
    with BagWriter(tmp_path / "bag") as writer:
        run(simulation, [Recorder(writer, simulation)])
        shutil.copytree(tmp_path / "bag", killed)  # what is on the disk now
    (file,) = killed.iterdir()
    with file.open("ab") as stream:
        stream.write(file.read_bytes()[2000:9000])  # and a part of a chunk
    for path in (killed, file):
        code, result = replay(path, "--tolerance", 0)
        assert (code, result["compared"]["joint_command"] > 500) == (0, True)
        assert "was not closed" in result["warnings"][0]


@pytest.mark.parametrize("command", ["sim", "run"])
def test_a_full_disk_ends_the_recording_and_not_the_run(tmp_path, replay, command):
    if command == "run":
        pytest.importorskip("rclpy")
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("cannot make a mount namespace")
    (tmp_path / "s.yaml").write_text("duration: 3\ncommands: [{time: 0, vx: 0.5}]")
    (tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=1m none disk && "$@"; code=$?; cp -r disk/bag .; exit $code'
    cli = [sys.executable, "-m", "msddp_mpc.cli", command, "s.yaml", "--record", "disk/bag"]
    done = subprocess.run(
        ["unshare", "-rm", "sh", "-c", script, "-", *cli, "--json"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert "disk/bag has ended: No space left on device" in done.stderr
    assert done.returncode == 2 and "Traceback" not in done.stderr
    report = json.loads(done.stdout)
    assert report["failures"] == [] and report["duration_s"] == pytest.approx(3, abs=0.01)
    code, result = replay(tmp_path / "bag")
    assert code == 0 and 150 < result["compared"]["joint_command"] < 1400


def test_a_bare_mcap_file_replays(bag, replay):
    code, result = replay(*bag.glob("*.mcap"))
    assert (code, result["compared"]["joint_command"], result["warnings"]) == (0, 250, [])


@pytest.mark.parametrize("has_journal", [True, False])
def test_another_publishers_joints_are_left_out(bag, tmp_path, replay, has_journal):
    with AnyReader([bag]) as old, BagWriter(tmp_path / "bag") as new:
        for connection, stamp, raw in old.messages():
            if connection.topic == "/joint_states":
                head = old.deserialize(raw, connection.msgtype)
                head.name, head.position, head.velocity = ["pan"], np.ones(1), np.ones(0)
                cdr = old.typestore.serialize_cdr(head, connection.msgtype)
                new.write_raw("joint_states", stamp / 1e9, cdr)
            if has_journal or connection.topic != "/journal":
                new.write_raw(connection.topic[1:], stamp / 1e9, raw)
    code, result = replay(tmp_path / "bag")
    assert (code, result["compared"]["joint_command"]) == (0, 250)


@pytest.mark.parametrize("topic", ["imu/data", "joint_states", "odom", "policy", "joint_command"])
@pytest.mark.parametrize("kept", [3, -30])
def test_a_message_that_is_cut_short_is_named(bag, tmp_path, replay, topic, kept):
    with AnyReader([bag]) as old, BagWriter(tmp_path / "bag") as new:
        for connection, stamp, raw in old.messages():
            is_cut = connection.topic == f"/{topic}" and stamp > 2e8
            new.write_raw(connection.topic[1:], stamp / 1e9, raw[:kept] if is_cut else raw)
    code, error = replay(tmp_path / "bag")
    if (topic, kept) == ("joint_states", 3):  # left out, like another publisher's
        assert code == 0 and error["compared"]["joint_command"] == 101
    else:
        assert code == 2 and f"/{topic}: message " in error and error.endswith("is cut short\n")


def test_a_newer_format_is_refused(bag, tmp_path, replay):
    def age(topic, message):
        if topic == "/journal":
            message.data = json.dumps({**json.loads(message.data), "format": 99})
        return topic

    code, error = replay(rewrite(bag, tmp_path / "newer", age))
    assert (code, "format is 99" in error) == (2, True)


@pytest.mark.parametrize("storage", StoragePlugin)
@pytest.mark.parametrize("share", [0, 0.5, 0.95])
def test_a_bag_that_is_cut_short_is_refused(bag, tmp_path, replay, storage, share):
    copy = rewrite(bag, tmp_path / "copy", storage=storage)
    (file,) = copy.glob("copy.*")
    os.truncate(file, int(share * file.stat().st_size))
    code, error = replay(copy)
    assert (code, str(copy) in error, error.count("\n")) == (2, True, 1)


@pytest.mark.parametrize("metadata", ["", "a: 1", "a: 1\na: 2", "a: " + "[" * 99])
def test_bad_metadata_is_refused(bag, tmp_path, replay, metadata):
    copy = shutil.copytree(bag, tmp_path / "copy")
    (copy / "metadata.yaml").write_text(metadata)
    assert replay(copy)[0] == main(["plot", str(copy)]) == 2


def test_what_is_no_bag_or_too_large_is_refused(bag, tmp_path, replay, monkeypatch):
    assert "no such bag" in replay(tmp_path / "missing")[1]
    assert "not a rosbag2" in replay(tmp_path)[1]
    BagWriter(tmp_path / "empty").close()
    assert "no topics" in replay(tmp_path / "empty")[1]
    monkeypatch.setattr(reader, "MAX_BYTES", 1000)
    assert "more than the limit" in replay(bag)[1]


def test_an_existing_bag_is_left_alone(bag):
    before = {path: path.read_bytes() for path in bag.iterdir()}
    assert main(["sim", "trot", "--record", str(bag)]) == 2
    assert {path: path.read_bytes() for path in bag.iterdir()} == before


def test_the_bag_is_whole_after_a_fall(tmp_path, replay):
    (tmp_path / "s.yaml").write_text("duration: 1\npushes: [{time: 0.1, velocity: [0, 8, 0]}]")
    assert main(["sim", str(tmp_path / "s.yaml"), "--record", str(tmp_path / "bag")]) == 1
    code, result = replay(tmp_path / "bag")
    assert (code, result["compared"]["joint_command"]) == (0, 500)


def test_the_bag_is_whole_after_ctrl_c(tmp_path, replay):
    (tmp_path / "s.yaml").write_text("duration: 600")
    bag = tmp_path / "bag"
    command = [sys.executable, "-m", "msddp_mpc.cli", "sim", tmp_path / "s.yaml", "--record", bag]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not any(f.stat().st_size for f in bag.glob("*.mcap")):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert b"ended early" in process.communicate(timeout=120)[0]
    assert (process.returncode, replay(bag)[0]) == (130, 0)


def test_the_plot_shows_the_recorded_values(recording, tmp_path, monkeypatch):
    path, trace = recording
    panels = {panel.get_ylabel(): panel for panel in draw(reader.read_bag(path)).axes}
    assert np.array_equal(panels["knee torque (N m)"].lines[1].get_ydata(), trace.torques[:, 5])
    assert np.array_equal(panels["cost"].lines[0].get_ydata(), trace.cycles.cost)
    assert set(panels["vx (m/s)"].lines[-1].get_ydata()) == {0.5}
    monkeypatch.chdir(tmp_path)
    states = rewrite(path, tmp_path / "states", lambda topic, _: topic == "/odom" and topic)
    assert main(["plot", str(states)]) == 0
    assert (tmp_path / "states.png").read_bytes().startswith(b"\x89PNG")


def test_a_missing_joint_is_named(bag):
    with pytest.raises(ValueError, match="joint 'tail' is missing"):
        reader.read_bag(bag)["joint_states"].read(0, JointReader(["tail"]))
