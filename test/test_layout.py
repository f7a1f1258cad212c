"""What docs/architecture.md promises of the source's shape."""

import subprocess
import sys
from collections import Counter
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "msddp_mpc"
NEW_COMMAND = """
from msddp_mpc.quadruped.commands import COMMANDS, Command, Mpc

def nod(self, angle: float) -> None:
    print("nods by", angle)
    self._parts.pose.ask((0.0, angle, 0.0, 0.0))

Mpc.nod, COMMANDS["nod"] = nod, Command("mpc", nod, {"nod": float}, service="Nod")

from msddp_mpc.cli.main import main
from msddp_mpc.control import Controller

Controller().nod(angle=0.2)
main(["sim", "s.yaml", "--record", "bag"])
main(["replay", "bag"])
"""


def test_no_folder_but_cli_has_over_16_modules():
    counts = Counter(path.parent.relative_to(SOURCE) for path in SOURCE.rglob("*.py"))
    assert [str(folder) for folder, count in counts.items() if count > 16] == ["cli"]


def test_a_new_command_needs_only_its_handler_and_its_row(tmp_path):
    (tmp_path / "s.yaml").write_text("duration: 0.3\ncommands: [{time: 0.1, nod: 0.2}]")
    done = subprocess.run(
        [sys.executable, "-c", NEW_COMMAND], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.count("nods by 0.2") == 3, done.stderr  # Controller, scenario and replay
    assert "the replay agrees" in done.stdout
