"""One progress bar for all that a first start compiles."""

import fcntl
import logging
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

from msddp_mpc.codegen.compiler import Unit

PERIOD_S = 4.0  # of the log's lines; a terminal has one line, which is drawn again and again
_TERMINAL_PERIOD_S = 0.25
_WIDTH = 20


class Progress:
    """How far the builds have come. `shares` has the large ones' weights, in their order."""

    def __init__(self, what: str, shares: Mapping[str, float], cleanup: ExitStack) -> None:
        self._what, self._shares, self._cleanup = what, shares, cleanup
        self._build: tuple[str, Sequence[Unit], list[Unit]] = ("", (), [])
        self._is_over: threading.Event | None = None

    def begin(self, part: str, units: Sequence[Unit] = ()) -> list[Unit]:
        """Note that a library is being built. Append each unit to the result once it is done."""
        if self._is_over is None:
            self._is_over = threading.Event()
            self._cleanup.enter_context(_parent_lock(fcntl.LOCK_SH))
            (thread := threading.Thread(target=self._report, args=[self._is_over])).start()
            self._cleanup.callback(thread.join)
            self._cleanup.callback(self._is_over.set)
        done: list[Unit] = []
        if part in self._shares:
            self._build = part, units, done
        return done

    @property
    def fraction(self) -> float:
        part, *lists = self._build
        if not part:
            return 0.0
        total, done = (sum(len(unit.source) for unit in units) for units in lists)
        weights, index = [*self._shares.values()], [*self._shares].index(part)
        return (sum(weights[:index]) + weights[index] * done / max(total, 1)) / sum(weights)

    def _report(self, is_over: threading.Event) -> None:
        started, is_terminal = time.monotonic(), sys.stderr is not None and sys.stderr.isatty()
        while not is_over.wait(_TERMINAL_PERIOD_S if is_terminal else PERIOD_S):
            bar = ("#" * round(_WIDTH * (fraction := self.fraction))).ljust(_WIDTH, "-")
            spent_s = time.monotonic() - started
            text = f"Compiling {self._what}, once: [{bar}] {fraction:.0%} after {spent_s:.0f} s"
            if is_terminal:
                print(f"\r{text}", end="", file=sys.stderr, flush=True)
            else:
                logging.getLogger(__name__).warning(text)  # a warning shows by default
        if is_terminal:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


_current: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def building(what: str, shares: Mapping[str, float]) -> Iterator[Progress]:
    """The libraries that are built in this block share a bar. An outer block's comes first."""
    with ExitStack() as cleanup:
        progress = _current.get() or Progress(what, shares, cleanup)
        cleanup.callback(_current.reset, _current.set(progress))
        yield progress


def is_sibling_building() -> bool:
    """Whether a process with our parent is compiling, such as another node of the same launch."""
    with _parent_lock(fcntl.LOCK_EX | fcntl.LOCK_NB) as is_held:
        return is_held


@contextmanager
def _parent_lock(mode: int) -> Iterator[bool]:
    """Locks the parent's folder in /proc, which leaves no file behind. True if it is taken."""
    with ExitStack() as cleanup:
        is_held = False
        with suppress(OSError):
            cleanup.callback(os.close, folder := os.open(f"/proc/{os.getppid()}", os.O_RDONLY))
            try:
                fcntl.flock(folder, mode)
            except BlockingIOError:
                is_held = True
        yield is_held
