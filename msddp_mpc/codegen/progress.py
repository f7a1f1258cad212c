"""Tells the user that a long build is going on."""

import logging
import threading
import time
from collections.abc import Sequence

from msddp_mpc.codegen.compiler import Unit

PERIOD_S = 4.0


class Progress:
    """While it is entered, it logs every few seconds. As warnings: those show without any set-up."""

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
        while not self._is_over.wait(PERIOD_S):
            total, done = (sum(len(unit.source) for unit in us) for us in (self.units, self.done))
            logging.getLogger(__name__).warning(
                "Compiling, once for this model: %s after %.0f s",
                f"{done / total:.0%}" if total else "generating C",
                time.monotonic() - started,
            )
