"""What the MuJoCo bridge measures during a scenario, for the summary of `msddp-mpc run`."""

import pickle
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msddp_mpc.sim.measures.trace import Truth, TruthLog

_FILE = "measurements"  # in the private folder that `run` makes for its nodes


@dataclass
class Measurements:
    """The ground truth of a run, and its cycle times and latencies by the wall clock."""

    truth: TruthLog = field(default_factory=TruthLog)
    cycle_times_s: array = field(default_factory=lambda: array("f"))
    latencies_s: array = field(default_factory=lambda: array("f"))

    def save(self, folder: Path, **figures: Any) -> None:
        """Write the measurements and further figures into a folder."""
        figures |= {"cycle_times_s": self.cycle_times_s, "latencies_s": self.latencies_s}
        with (folder / _FILE).open("wb") as file:
            pickle.dump((self.truth.truth(), figures), file, pickle.HIGHEST_PROTOCOL)


def are_saved(folder: Path) -> bool:
    """Whether the bridge has begun to save its measurements, which it does when it ends."""
    return (folder / _FILE).exists()


def load_measurements(folder: Path) -> tuple[Truth, dict[str, Any]]:
    """The truth, and the figures with `cycle_times_s` and `latencies_s` among them."""
    return pickle.loads((folder / _FILE).read_bytes())
