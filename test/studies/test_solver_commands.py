import json

import pytest
import yaml

from msddp_mpc.cli.main import main
from msddp_mpc.errors import SetupError
from msddp_mpc.paths import data_path
from msddp_mpc.settings.keys import VARIANTS
from msddp_mpc.studies.bench.peers import peer_versions


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        assert main([*line.split(), "--json"]) == code
        out, error = capfd.readouterr()
        return error if code == 2 else json.loads(out)

    return run


def test_every_variant_names_the_same_options_and_no_two_are_alike():
    variants = [yaml.safe_load(data_path(f"config/{n}.yaml").read_text()) for n in VARIANTS]
    assert len({tuple(variant["solver"]) for variant in variants}) == 1
    assert len({tuple(variant["solver"].values()) for variant in variants}) == 6


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_solves_the_quadrotor(command, variant):
    result = command(f"solve quadrotor --variant {variant}")
    assert result["cost"] == pytest.approx(11137.527, rel=1e-6)
    assert (result["second_order_iterations"] > 0) == variant.endswith("ddp")


def test_solve_takes_a_users_variant_plots_and_fails_with_code_1(command, tmp_path):
    (tmp_path / "mine.yaml").write_text("solver: {max_iterations: 3}")
    result = command("solve acrobot --variant mine.yaml --plot out.png", code=1)
    assert (result["status"], len(result["history"])) == ("max_iterations", 3)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("solve acrobat", "acrobot"),
        ("solve acrobot --set solver.order=3", "order"),
        ("solve acrobot --set solver.segments=201", "segments"),
        ("solve acrobot --set mpc.rate_hz=50", "only solver"),
        ("experiments locl", "local"),
        ("bench cycles", "cycle"),
    ],
)
def test_mistakes_exit_with_code_2(command, line, hint):
    assert hint in command(line, code=2)


def test_experiments_show_what_the_docs_say(command, tmp_path):
    tables = command("experiments local acceptance --guesses 10")
    for row in tables["local"]:
        assert 0.9 < row["median_rate"] < 1.1 if row["order"] == 1 else row["median_rate"] > 1.5
    filqr, *exact = tables["acceptance"]
    assert all(row["status"] == "converged" and row["cost"] < filqr["cost"] / 3 for row in exact)
    assert len(list((tmp_path / "experiments").glob("*.png"))) == 2


def test_the_long_experiments_fill_their_tables(command):
    tables = command("experiments segments robustness --guesses 1")
    assert len(tables["segments"]) == 6
    assert [row["solved"] for row in tables["robustness"] if row["solver"] == "ms_ddp"] == [1] * 3


def test_bench_times_the_controller_without_peers(command, tmp_path):
    report = command("bench order ticks horizon --rounds 1")
    rows = [row for part in report.values() for case in part.values() for row in case.values()]
    assert len(rows) == 9 and all(0 < row["median_ms"] <= row["max_ms"] for row in rows)
    assert (tmp_path / "bench.png").exists()


def test_bench_gives_every_solver_the_same_problem():
    try:
        peer_versions()
    except SetupError:
        pytest.skip("needs the bench extra")
    from msddp_mpc.problems.catalog import load_problem
    from msddp_mpc.studies.bench.lq import DenseLq
    from msddp_mpc.studies.bench.peers import CompiledPeer

    lq = DenseLq(4, 1, 20)
    assert [lq.fddp(1)(), lq.fddp(2)(), lq.sqp()()] == pytest.approx([lq.ours()()] * 3)
    quadrotor = load_problem("quadrotor")
    for sqp, tolerance in ((False, 1e-5), (True, 1e-2)):
        outcome = CompiledPeer(quadrotor, sqp, tolerance, 500)(*quadrotor.straight_line_guess())
        assert outcome.converged and outcome.cost == pytest.approx(11137.527, rel=1e-6)
