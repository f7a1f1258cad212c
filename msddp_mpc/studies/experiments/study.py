"""What every experiment is given."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from matplotlib.figure import Figure
from rich.progress import Progress

Item = TypeVar("Item")
Table = list[dict[str, object]]


@dataclass(frozen=True)
class Study:
    """The settings, figure and progress bar that an experiment is given."""

    name: str
    guesses: int | None  # instead of the experiment's own number
    bar: Progress
    figure: Figure = field(default_factory=lambda: Figure(layout="constrained"))

    def track(self, items: Sequence[Item], what: str) -> Iterable[Item]:
        """The items, with a progress bar."""
        return self.bar.track(items, description=f"{self.name}: {what}")
