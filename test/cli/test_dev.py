"""What ./dev installs and runs, in a checkout whose Python only notes how it was called."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def dev(tmp_path):
    root, venv = tmp_path.resolve(), tmp_path / ".venv"
    for name in ("dev", "pyproject.toml"):
        shutil.copy(ROOT / name, root)
    (venv / "bin").mkdir(parents=True)
    (venv / "folder").write_text(str(root))
    programs = {"python": f'echo "$@" >>"{root}/calls"', "msddp-mpc": 'printf "%s\\n" "$@"'}
    for name, line in programs.items():
        (venv / "bin" / name).write_text(f"#!/bin/sh\n{line}\n")
        (venv / "bin" / name).chmod(0o755)

    def run(*arguments):
        command, environment = [root / "dev", *arguments], {"PATH": os.environ["PATH"]}
        return subprocess.check_output(command, env=environment, text=True, timeout=60).splitlines()

    return run


@pytest.mark.parametrize(
    ("given", "handed"),
    [
        ([], ["run_jump"]),
        (["--viewer"], ["run_jump", "--viewer"]),
        (["stairs"], ["stairs"]),
        (["my run.yaml", "--seed", "2"], ["my run.yaml", "--seed", "2"]),
    ],
)
def test_the_demo_runs_the_jump_unless_a_scenario_is_named(dev, given, handed):
    assert dev("demo", *given) == ["run", *handed]


@pytest.mark.parametrize(
    ("commands", "installs"),
    [
        (["demo", "demo"], 1),
        (["exec true", "demo"], 1),
        (["test", "demo", "exec true"], 1),
        (["demo", "exec true", "demo"], 2),  # the demo's extras are not enough for the others
    ],
)
def test_nothing_is_installed_twice(dev, tmp_path, commands, installs):
    for command in commands:
        dev(*command.split())
    assert (tmp_path / "calls").read_text().count("--editable") == installs


def test_the_demo_installs_again_after_the_dependencies_change(dev, tmp_path):
    dev("exec", "true")
    (tmp_path / "pyproject.toml").write_text("# changed")
    dev("demo")
    assert (tmp_path / "calls").read_text().count("--editable") == 2
