"""What ./dev hands to the command line, in a checkout that counts as set up."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("given", "handed"),
    [
        ([], ["run_jump"]),
        (["--viewer"], ["run_jump", "--viewer"]),
        (["stairs"], ["stairs"]),
        (["my run.yaml", "--seed", "2"], ["my run.yaml", "--seed", "2"]),
    ],
)
def test_the_demo_runs_the_jump_unless_a_scenario_is_named(tmp_path, given, handed):
    root, venv = tmp_path.resolve(), tmp_path / ".venv"
    for name in ("dev", "pyproject.toml"):
        shutil.copy(ROOT / name, root)
    (venv / "bin").mkdir(parents=True)
    checksum = subprocess.check_output(["cksum"], input=(root / "pyproject.toml").read_bytes())
    (venv / "installed-video").write_text(f"{root} {checksum.decode()}")
    for name, line in (("python", "exit 1"), ("msddp-mpc", 'printf "%s\\n" "$@"')):
        (venv / "bin" / name).write_text(f"#!/bin/sh\n{line}\n")
        (venv / "bin" / name).chmod(0o755)
    command, environment = [root / "dev", "demo", *given], {"PATH": os.environ["PATH"]}
    output = subprocess.check_output(command, env=environment, text=True, timeout=60)
    assert output.splitlines() == ["run", *handed]
