"""What a check has to say."""

from typing import Literal, NamedTuple

Level = Literal["ok", "warning", "fault"]


class Finding(NamedTuple):
    level: Level
    subject: str
    text: str


def graded(value: float, warning: float, fault: float) -> Level:
    """For a value that is worse the larger it is."""
    return "fault" if not value <= fault else "warning" if value > warning else "ok"
