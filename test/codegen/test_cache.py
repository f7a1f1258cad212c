import os
import subprocess
import sys
from pathlib import Path

import casadi as ca
import pytest

from msddp_mpc.codegen import compiler
from msddp_mpc.codegen.cache import cache_folder, load_library
from msddp_mpc.codegen.compiler import Unit
from msddp_mpc.errors import SetupError
from msddp_mpc.solver import Options, Problem, Solver

SOURCE = "int answer(void) { return 42; }"
LOAD = f"""
from msddp_mpc.codegen.cache import load_library
from msddp_mpc.codegen.compiler import Unit
def generate():
    print("built")
    return [Unit({SOURCE!r})]
print(load_library("answer", generate).answer())
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MSDDP_MPC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def start_process():
    root = Path(__file__).parents[2]
    return subprocess.Popen([sys.executable, "-c", LOAD], stdout=-1, text=True, cwd=root)


def load_in_process():
    return start_process().communicate()[0].split()


def load():
    """The answer, and whether it had to be built."""
    built = []
    return load_library("answer", lambda: built.append(1) or [Unit(SOURCE)]).answer(), bool(built)


def test_processes_on_an_empty_cache_share_one_build(cache):
    outputs = [process.communicate()[0].split() for process in [start_process() for _ in range(3)]]
    assert sorted(outputs) == [["42"], ["42"], ["built", "42"]]
    assert [path.suffix for path in cache.iterdir()] == [".so"]
    assert cache.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:4096], lambda b: b"x" + b[1:]])
def test_a_damaged_library_is_rebuilt(cache, damage):
    load_in_process()
    (library,) = cache.iterdir()
    library.write_bytes(damage(library.read_bytes()))
    assert load() == (42, True)
    assert load() == (42, False)


@pytest.mark.parametrize("opened", ["library", "cache", "parent"])
def test_nothing_is_loaded_from_where_others_can_write(cache, opened):
    load()
    (library,) = cache.iterdir()
    {"library": library, "cache": cache, "parent": cache.parent}[opened].chmod(0o777)
    assert load() == (42, True)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
def test_nothing_is_loaded_from_another_users_folder(cache, caplog):
    load()
    os.chown(cache, 12345, 12345)
    assert load() == (42, True)
    assert f"other users can write to {cache}" in caplog.text


def test_a_read_only_cache_is_still_read_and_is_not_needed_for_building(cache, monkeypatch, caplog):
    load()
    real_open = Path.open

    def read_only(path, mode="r", *args, **kwargs):  # permission bits would not stop root
        if cache in path.parents and "r" not in mode:
            raise OSError(30, "Read-only file system", str(path))
        return real_open(path, mode, *args, **kwargs)

    monkeypatch.setattr(Path, "open", read_only)
    assert load() == (42, False)
    assert load_library("other", lambda: [Unit(SOURCE)]).answer() == 42
    assert "MSDDP_MPC_CACHE" in caplog.text and len(list(cache.iterdir())) == 1


def test_a_file_in_place_of_the_cache_is_left_alone(cache):
    cache.write_text("mine")
    assert load() == (42, True)
    assert cache.read_text() == "mine"


def test_the_cache_follows_xdg(monkeypatch, tmp_path):
    monkeypatch.delenv("MSDDP_MPC_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "msddp_mpc"


def test_other_flags_or_another_cpu_get_their_own_library(monkeypatch):
    load()
    monkeypatch.setenv("MSDDP_MPC_CFLAGS", "-DOTHER")
    assert load() == (42, True)
    monkeypatch.setattr(compiler, "_cpu_description", lambda: "another")
    assert load() == (42, True)


def test_a_changed_model_recompiles_but_options_and_horizon_do_not(cache):
    def first_control(gain, horizon=1, **options):
        x, u = ca.SX.sym("x"), ca.SX.sym("u")
        f, cost = ca.Function("f", [x, u], [x + gain * u]), ca.Function("l", [x, u], [u**2])
        problem = Problem(f, cost, ca.Function("phi", [x], [x**2]), horizon)
        return Solver(problem, Options(order=1, **options)).solve([1.0]).us[0, 0]

    assert first_control(3.0) == pytest.approx(-0.3)
    first_control(3.0, 7, rollout="hybrid", segments=2)
    assert len(list(cache.iterdir())) == 1
    assert first_control(3.0 + 1e-9) == pytest.approx(-0.3 + 8e-11, abs=1e-14)


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("PATH", "", "a C compiler is needed"),
        ("CC", "no-such-cc", "CC='no-such-cc'"),
        ("CC", "false", "exit code 1"),
        ("MSDDP_MPC_CFLAGS", "'", "not a command line"),
    ],
)
def test_a_missing_or_broken_compiler_is_a_setup_error(monkeypatch, variable, value, message):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv(variable, value)
    with pytest.raises(SetupError, match=message):
        load()
