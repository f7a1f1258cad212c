"""The results of `msddp-mpc check`."""

from typing import Literal, NamedTuple

Level = Literal["ok", "warning", "fault"]


class Finding(NamedTuple):
    level: Level
    subject: str
    text: str


def graded(value: float, warning: float, fault: float) -> Level:
    """Grade a value, where larger is worse, against two thresholds."""
    return "fault" if not value <= fault else "warning" if value > warning else "ok"
