"""What the MuJoCo bridge measures during a scenario, for the summary of `msddp-mpc run`."""

import json
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msddp_mpc.sim.measures.trace import Truth, TruthLog


@dataclass
class Measurements:
    """The ground truth of a run, and its cycle times and latencies by the wall clock."""

    truth: TruthLog = field(default_factory=TruthLog)
    cycle_times_s: array = field(default_factory=lambda: array("f"))
    latencies_s: array = field(default_factory=lambda: array("f"))

    def save(self, folder: Path, **figures: Any) -> None:
        """Write the measurements and further figures into a folder."""
        self.truth.truth().save(folder / "truth.npz")
        (folder / "cycle_times").write_bytes(self.cycle_times_s)
        (folder / "latencies").write_bytes(self.latencies_s)
        (folder / "figures").write_text(json.dumps(figures))


def are_saved(folder: Path) -> bool:
    """Whether the bridge has saved its measurements, which it does when it ends."""
    return (folder / "truth.npz").exists()


def load_measurements(folder: Path) -> tuple[Truth, dict[str, Any]]:
    """The truth, and the figures with `cycle_times_s` and `latencies_s` among them."""
    figures = json.loads((folder / "figures").read_text())
    for name in ("cycle_times", "latencies"):
        figures[f"{name}_s"] = array("f", (folder / name).read_bytes())
    return Truth.load(folder / "truth.npz"), figures
