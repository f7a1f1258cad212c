"""Compares replayed signals with recorded ones."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

# Of a field's largest recorded value (at least 1). Other CPUs and compilers round differently.
TOLERANCE = 1e-4


@dataclass(frozen=True)
class Difference:
    """Where a replay departs from its recording."""

    time: float
    topic: str
    field: str
    recorded: Any
    replayed: Any


@dataclass
class Comparison:
    """The outcome of a replay. `largest` is the largest absolute difference of each field."""

    tolerance: float = TOLERANCE
    first_difference: Difference | None = None
    compared: dict[str, int] = field(default_factory=dict)
    differing: dict[str, int] = field(default_factory=dict)
    largest: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        """Note, once, something that weakens the comparison."""
        if text not in self.warnings:
            self.warnings.append(text)

    def add(self, topic: str, time: float, recorded: Any, replayed: Any) -> None:
        """Compare two signals, of which one may be None."""
        if recorded is None or replayed is None:
            sides = ["absent" if side is None else "present" for side in (recorded, replayed)]
            differences: list[Any] = [("message", *sides)]
        else:
            names = [part.name for part in fields(recorded) if part.name != "time"]
            names = [name for name in names if getattr(recorded, name) is not None]
            differences = [self._compare(topic, name, recorded, replayed) for name in names]
        found = next(filter(None, differences), None)
        self.compared[topic] = self.compared.get(topic, 0) + 1
        self.differing[topic] = self.differing.get(topic, 0) + (found is not None)
        if found and (self.first_difference is None or time < self.first_difference.time):
            self.first_difference = Difference(time, topic, *found)

    def _compare(self, topic: str, name: str, *signals: Any) -> tuple[str, Any, Any] | None:
        old, new = (np.asarray(getattr(signal, name), dtype=float) for signal in signals)
        if old.shape != new.shape:
            return f"{name} (length)", len(old), len(new)
        key = f"{topic}.{name}"
        self.largest.setdefault(key, 0.0)
        if old.tobytes() == new.tobytes():
            return None
        same = (old == new) | (np.isnan(old) & np.isnan(new))
        with np.errstate(invalid="ignore"):
            errors = np.where(same, 0.0, np.nan_to_num(np.abs(old - new), nan=np.inf))
        self.largest[key] = max(self.largest[key], float(errors.max()))
        if errors.max() <= self.tolerance * np.abs(old).max(initial=1.0, where=np.isfinite(old)):
            return None
        worst = np.unravel_index(errors.argmax(), errors.shape)
        return name + "".join(f"[{i}]" for i in worst), float(old[worst]), float(new[worst])
