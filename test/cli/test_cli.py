import json
import subprocess
import sys
from unittest.mock import MagicMock

import numpy as np
import pytest

from msddp_mpc.cli.compare import parting_time
from msddp_mpc.cli.main import COMMANDS, main
from msddp_mpc.cli.varying import parse_axis
from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.measures.trace import Cycles
from msddp_mpc.sim.scenarios.scenario import Scenario
from msddp_mpc.sim.sweep import Setup, wilson_interval

PUSHED = "duration: 0.8\npushes: [{time: [0.05, 0.1], speed: 0.1, direction: side}]"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line beside pushed.yaml, and gives its exit code, output and errors."""
    (tmp_path / "pushed.yaml").write_text(PUSHED)
    (tmp_path / "gallop.yaml").write_text("duration: 9\ncommands: [{time: 8, gait: gallop}]")
    monkeypatch.chdir(tmp_path)

    def call(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    code, out, _ = cli(f"{command} --help")
    assert (code, out.split()[:3]) == (0, ["usage:", "msddp-mpc", command])


def test_the_entry_point_and_sim_import_no_more_than_they_need():
    code = """
import sys, msddp_mpc.cli.main
assert "numpy" not in sys.modules
import msddp_mpc.cli.sim
assert not {"rclpy", "rosbags", "matplotlib"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("smi trot", "did you mean 'sim'"),
        ("sim", "required: SCENARIO"),
        ("sim trott", "did you mean 'trot'"),
        ("sim gallop.yaml", "unknown gait 'gallop'"),
        ("sim trot --seed -1", "whole number from 0"),
        ("sim trot --variant ddp", "variant 'ddp'"),
        ("sim trot --config none.yaml", "none.yaml: No such file"),
        ("sim trot --robot none.urdf", "none.urdf"),
        ("sim trot --set solver.segments=999", "segments"),
        ("sim trot --set gait.file=pushed.yaml", "pushed.yaml"),
        ("sim trot --record pushed.yaml", "exists already"),
        ("sim trot --record pushed.yaml/bag", "cannot record"),
        ("sweep trot --vary world.frictoin=1", "did you mean 'friction'"),
        ("sweep trot --vary wrld.friction=1", "did you mean 'world'"),
        ("sweep trot --vary world.friction=1,-1", "world.friction is -1"),
        ("sweep trot --vary world.friction=0:1:0", "FIRST:LAST:STEP"),
        ("sweep trot --vary world.friction=0:1:1e-9", "limit of 10000"),
        ("sweep trot --vary pushes.speed=1", "no entry"),
        ("sweep trot --vary commands.99.vx=1", "counted from 0"),
        ("sweep trot --runs 0", "--runs"),
        ("sweep trot --plot pushed.yaml", "should end in .png"),
        ("sweep trot --plot none/a.png", "cannot write"),
        ("envelope trot --vary world.payload=1 --tie duration=x", "must be numbers"),
        ("compare trot --vary variant=ms_ddp", "give 2 to"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(cli, tmp_path, line, message):
    code, out, err = cli(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert (tmp_path / "pushed.yaml").read_text() == PUSHED


def test_sim_prints_one_json_object(cli):
    code, out, _ = cli("sim pushed.yaml --json --set mpc.rate_hz=100")
    report = json.loads(out)
    assert (code, report["fell"], report["mpc_cycles"]) == (0, False, 80)
    assert 0 < report["mpc_cycle_ms"]["median"] <= report["mpc_cycle_ms"]["max"]


def test_keys_steer_and_closing_the_window_is_no_failure(cli, monkeypatch):
    window = MagicMock()
    window.__enter__.return_value = window
    window.commands.side_effect = [[]] * 50 + [[{"vx": 0.2}, {"jump": 4}]] + [[]] * 49
    window.update.side_effect = [True] * 99 + [False]
    monkeypatch.setattr("msddp_mpc.sim.graphics.viewer.Viewer", lambda *_: window)
    code, out, _ = cli("sim pushed.yaml --viewer --json")
    last = json.loads(out)["segments"][-1]
    assert (code, last["asked"], last["end"]) == (0, [0.2, 0, 0], 0.2)
    assert "refused" in window.show.call_args.args[0]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("a=0:-10:5", [0, -5, -10]),
        ("a=1e-3,2", [0.001, 2]),
        ("a=ms_ddp,ss_ddp", ["ms_ddp", "ss_ddp"]),
    ],
)
def test_values_are_lists_or_ranges_that_include_their_end(text, values):
    assert parse_axis(text) == ("a", values)


def test_varied_keys_reach_the_scenario_and_the_configuration():
    commands = [{"time": 0, "vx": 1}, {"time": 1, "vy": 0.1}, {"time": 2, "vx": 0}]
    base = Setup(Scenario(duration=3, commands=commands), load_robot(), Config())
    values = {"commands.vx": 2, "commands.1.vy": 0.3, "expect.drift": 0.1, "solver.order": 1}
    setup = base.varied({**values, "variant": "ss_ddp"})
    assert [(c.vx, c.vy) for c in setup.scenario.commands] == [(2, None), (None, 0.3), (0, None)]
    assert setup.scenario.expect.drift == 0.1
    assert (setup.config.solver.order, setup.config.solver.segments) == (1, 1)


def test_the_confidence_interval_is_wilsons():
    # The ends are the rates from which the observed one lies 1.96 standard deviations away.
    for successes in (0, 37, 95, 100):
        low, high = wilson_interval(successes, 100)
        assert low < high
        for rate in (low, high):
            variance = rate * (1 - rate) / 100
            assert (successes / 100 - rate) ** 2 == pytest.approx(1.96**2 * variance, abs=1e-6)


def test_a_sweep_gives_the_same_counts_on_any_number_of_cores(cli, tmp_path):
    line = "sweep pushed.yaml --vary pushes.speed=0.1,8 --runs 2 --seed 5 --json --plot a.png"
    serial, parallel = (json.loads(cli(f"{line} --jobs {jobs}")[1])["levels"] for jobs in (1, 2))
    assert [level["successes"] for level in serial] == [2, 0]
    assert list(serial[1]["failures"]) == ["5", "6"]
    assert [level["failures"] for level in parallel] == [level["failures"] for level in serial]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_envelope_gives_up_a_level_once_it_is_lost(cli):
    line = "envelope pushed.yaml --runs 4 --percent 75 --jobs 1 --vary pushes.speed"
    code, out, _ = cli(f"{line}=0,0.1,8 --tie world.payload=0.01 --json")
    result = json.loads(out)
    assert (code, result["largest"]) == (0, 0.1)
    assert [(level["runs"], level["successes"]) for level in result["levels"]] == [(2, 0), (4, 4)]
    assert result["levels"][0]["values"] == {"pushes.speed": 8, "world.payload": 0.08}
    assert cli(f"{line}=8")[0] == 1


def test_compare_draws_both_variants_without_replacing_a_file(cli, tmp_path):
    (tmp_path / "compare.png").write_text("mine")
    code, out, _ = cli("compare pushed.yaml")
    assert code == 0
    assert all(word in out for word in ("ms_ddp", "ss_ddp", "compare-2.png"))
    assert (tmp_path / "compare.png").read_text() == "mine"
    assert (tmp_path / "compare-2.png").read_bytes().startswith(b"\x89PNG")


def test_compare_shows_the_runs_that_sim_makes(cli):
    for compared in json.loads(cli("compare pushed.yaml --json")[1])["runs"]:
        alone = json.loads(
            cli(f"sim pushed.yaml --json --variant {compared['values']['variant']}")[1]
        )
        assert compared["end"] == alone["end"]


@pytest.mark.parametrize(("cost", "diverged"), [(np.nan, True), (500.0, True), (20.0, False)])
def test_divergence_is_a_failed_solve_or_a_tenfold_cost(cost, diverged):
    time = np.arange(100) / 50
    calm = Cycles(time, time, np.full(100, 10.0), time)
    upset = Cycles(time, time, np.where(time == 1.2, cost, 10.0), time)
    assert parting_time([calm, upset]) == (1.2, diverged)


def test_the_soak_reports_a_fall_and_what_led_to_it(cli):
    code, out, _ = cli("soak --duration 2 --json")
    assert (code, json.loads(out)["duration_s"]) == (0, 2)
    code, out, _ = cli("soak --duration 5 --json --set safety.torque_ratio=0.05")
    assert (code, json.loads(out)["before_fall"][0]["gait"]) == (1, "trot")
