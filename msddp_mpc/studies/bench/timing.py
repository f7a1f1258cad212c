"""Timings that are taken in turn, so that a change in the machine's speed hits all alike."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

# Does a turn's work, and returns how many seconds each piece took.
Contestant = Callable[[], list[float]]
_TURN_S = 0.02


@dataclass(frozen=True)
class Comparison:
    """Durations by name. Ratios are to the first."""

    title: str
    seconds: dict[str, list[float]]
    notes: dict[str, str] = field(default_factory=dict)

    def figures(self) -> dict[str, dict[str, Any]]:
        first = np.median(next(iter(self.seconds.values())))
        return {
            name: {
                "median_ms": 1e3 * float(np.median(seconds)),
                "p99_ms": 1e3 * float(np.percentile(seconds, 99)),
                "max_ms": 1e3 * max(seconds),
                "ratio": float(np.median(seconds) / first),
                "note": self.notes.get(name, ""),
            }
            for name, seconds in self.seconds.items()
        }


def repeated(work: Callable[[], object]) -> Contestant:
    """Repeats `work` for a turn, so that all but its first call find the caches warm."""

    def turn() -> list[float]:
        seconds: list[float] = []
        end = perf_counter() + _TURN_S
        while (start := perf_counter()) < end or not seconds:
            work()
            seconds.append(perf_counter() - start)
        return seconds

    return turn


def take_turns(contestants: Mapping[str, Contestant], rounds: int) -> dict[str, list[float]]:
    """Time the contestants in turn for some rounds, and return each one's durations."""
    seconds: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, turn in contestants.items():
            seconds[name] += turn()
    return seconds


@contextmanager
def timed_method(owner: type, name: str) -> Iterator[list[float]]:
    """The duration of each call of a method, wherever it is made."""
    method, seconds = getattr(owner, name), []

    def timed(*arguments: object) -> object:
        start = perf_counter()
        result = method(*arguments)
        seconds.append(perf_counter() - start)
        return result

    setattr(owner, name, timed)
    try:
        yield seconds
    finally:
        setattr(owner, name, method)
