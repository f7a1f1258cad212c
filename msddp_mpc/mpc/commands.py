"""A command: something that an operator tells a part of a controller to do."""

import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from msddp_mpc.errors import InputError


@dataclass(frozen=True)
class Command:
    """A row of a robot's table of commands.

    `handler` is a method of the controller's `part`. Its name, arguments and docstring are the
    command's, and it raises InputError to refuse. `check` takes a new MPC and the same arguments,
    and raises for what no state would allow. `remark` words a warning from result and arguments.

    `keys` are a scenario's, with their types: one for each argument, or one flag if there is none.
    Over ROS, it is the `service` type of that name, or else comes on a `topic`. A command that is
    also a `parameter` sets that.
    """

    part: str
    handler: Callable[..., Any]
    keys: Mapping[str, Any] = field(default_factory=dict)
    check: Callable[..., Any] | None = None
    remark: Callable[..., str] | None = None
    service: str = "Trigger"
    topic: str = ""
    parameter: str = ""

    @property
    def name(self) -> str:
        return self.handler.__name__

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """Their names and types, which are float or str."""
        annotations = inspect.get_annotations(self.handler)
        return {name: kind for name, kind in annotations.items() if name != "return"}

    def run(self, part: object, *values: Any) -> tuple[Any, str]:
        """Carry it out, or raise InputError and change nothing. Returns the result and remark."""
        checked = [self._checked(*pair) for pair in zip(self.arguments, values, strict=True)]
        result = getattr(part, self.name)(*checked)  # by name, since a journal overrides it
        return result, self.remark(result, *checked) if self.remark else ""

    def _checked(self, name: str, value: Any) -> Any:
        kind = self.arguments[name]
        if kind is str and isinstance(value, str):
            return value
        with suppress(TypeError, OverflowError):
            if kind is float and math.isfinite(value):
                return float(value)
        allowed = "text" if kind is str else "finite, and a number"
        raise InputError(f"{self.name}: {name} is {value!r:.80}: should be {allowed}")
