"""`sim`, `replay` and `plot` with a task."""

import json
from pathlib import Path

import pytest
from arms import urdf_of

from msddp_mpc.cli.main import main
from msddp_mpc.ros.launching.plan import Launch

CRANE = f"{Path(__file__).parents[2]}/examples/crane.py:task"
SCENARIO = (Path(__file__).parents[2] / "examples/crane.yaml").read_text()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text(SCENARIO)


def test_a_users_task_plays_its_scenario_and_its_bag_replays_only_by_name(capsys):
    assert main(["sim", "s.yaml", f"task:={CRANE}", "--record", "bag", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["mpc_cycles"] == 400 and report["past_state_bounds"] < 0.02
    assert main(["replay", "bag"]) == 2 and "add --task" in capsys.readouterr().err
    assert main(["replay", "bag", "--task", CRANE]) == 0
    assert "controls: 4000 compared, 0 differ" in capsys.readouterr().out
    assert main(["replay", "bag", "--task", CRANE, "--set", "terms.effort.weight=1"]) == 1
    assert main(["replay", "bag", "--task", "acrobot"]) == 2
    assert main(["plot", "bag"]) == main(["plot", "bag", "--task", CRANE]) == 0
    assert Path("bag.png").read_bytes() != Path("bag-2.png").read_bytes()


def test_an_arms_bag_holds_all_that_its_replay_needs():
    Path("s.yaml").write_text(
        "{duration: 2, plant: {payload_kg: 1}, expect: {tool_position: [0.4, 0.1, 0.5]},"
        " tolerance: 0.001}"
    )
    arm = ["--task", "arm", "--robot", str(urdf_of("panda")), "--tool", "panda_hand"]
    target = ["--set", "terms.tool_position.target=[0.4, 0.1, 0.5]"]
    assert main(["sim", "s.yaml", *arm]) == 1
    assert main(["sim", "s.yaml", *arm, *target, "--record", "bag"]) == main(["replay", "bag"]) == 0


@pytest.mark.parametrize(
    ("words", "scenario", "message"),
    [
        (["--task", "quadrotr"], "", "did you mean 'quadrotor'"),
        (["--task", "arm"], "", "the task arm needs robot"),
        (["--task", "acrobot", "--tool", "a"], "", "robot and tool are for the task arm"),
        (["--task", CRANE + "s"], "", "there is no 'tasks' in it; did you mean 'task'"),
        (["--task", CRANE, "--video", "a.gif"], "", "--video is for a quadruped"),
        (["--task", CRANE, "--set", "weights.roll=1"], "", "unknown key 'weights.roll'"),
        (["--task", CRANE], "start: {plac: 1}", "start has 'plac'; did you mean 'place'"),
        (["--task", CRANE], "expect: {position: [1, 2]}", "should be 3 number"),
        (["--task", CRANE], "plant: {payload_kg: 1}", "payload_kg needs an arm"),
        (["--task", CRANE], "changes: [{time: 2, set: {terms.calm.weight: -1}}]", "change at 2 s"),
    ],
)
def test_bad_input_is_named(words, scenario, message, capsys):
    Path("s.yaml").write_text(scenario or "duration: 1")
    assert main(["sim", "s.yaml", *words]) == 2 and message in capsys.readouterr().err


def test_a_launch_starts_the_tasks_nodes(tmp_path):
    rows = Launch("sim", {"task": CRANE, "record": "bag"}).plan(tmp_path)["processes"]
    assert [row["exec_name"][5:] for row in rows] == ["mpc", "low_level", "simulator", "recorder"]
    arm = {"task": "arm", "robot": str(urdf_of("panda")), "tool": "panda_hand"}
    mpc, low_level = Launch("robot", arm).processes()
    assert mpc.parameters == arm and low_level.parameters["controller"] == "effort_controller"
    for wrong, message in (({"simulator": "gazebo"}, "for a quadruped"), ({"tool": "x"}, "no")):
        with pytest.raises(ValueError, match=message):
            Launch("sim", arm | wrong)
