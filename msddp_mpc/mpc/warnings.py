"""Logs each warning when it begins."""

import logging
from collections.abc import Mapping


class WarningLog:
    """Remembers the causes of the last `update`, to tell which are new."""

    def __init__(self, logger_name: str) -> None:
        self._log, self._causes = logging.getLogger(logger_name), set[str]()

    def update(self, warnings: Mapping[str, str]) -> None:
        """Take all that is wrong now, as cause to text."""
        for cause in sorted(warnings.keys() - self._causes):
            self._log.warning(warnings[cause])
        self._causes = set(warnings)
