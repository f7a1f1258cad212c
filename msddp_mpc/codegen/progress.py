"""Tells the user that a long build is going on."""

import logging
import threading
import time
from collections.abc import Sequence

from msddp_mpc.codegen.compiler import Unit

PERIOD_S = 4.0


class Progress:
    """Logs a build's progress every few seconds, as warnings so that they show by default."""

    _unreported_s = 0.0  # carried from build to build, since many short ones make a long wait

    def __init__(self) -> None:
        self.units: Sequence[Unit] = ()
        self.done: list[Unit] = []
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._report, daemon=True)

    def __enter__(self) -> "Progress":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        self._thread.join()

    def _report(self) -> None:
        started = time.monotonic()
        reported = started - Progress._unreported_s
        while not self._is_over.wait(reported + PERIOD_S - time.monotonic()):
            reported = time.monotonic()
            total, done = (sum(len(unit.source) for unit in us) for us in (self.units, self.done))
            logging.getLogger(__name__).warning(
                "Compiling, once for this model: this part is at %s after %.1f s",
                f"{done / max(total, 1):.0%}",
                reported - started,
            )
        Progress._unreported_s = time.monotonic() - reported
