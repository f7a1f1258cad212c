"""A scenario for a task: the start, the plant's errors, changes on the way, and the outcome."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from msddp_mpc import files
from msddp_mpc.basics import Strict
from msddp_mpc.locations import PathLike
from msddp_mpc.settings.terms import finite_numbers

Values = dict[str, Annotated[float | tuple[float, ...], BeforeValidator(finite_numbers)]]


class PlantErrors(Strict):
    """How the plant differs from the task's model."""

    model_error: float = Field(default=0.0, ge=0, le=0.9)
    noise: float = Field(default=0.0, ge=0, le=1e3)
    payload_kg: float = Field(default=0.0, ge=0, le=1e3)


class Change(Strict):
    time: float = Field(ge=0)
    set: dict[str, Any]


class TaskScenario(Strict):
    description: str = Field("", max_length=1000)
    duration: float = Field(10.0, gt=0, le=86_400)
    start: Values = {}  # noqa: RUF012
    plant: PlantErrors = PlantErrors()
    changes: tuple[Change, ...] = Field((), max_length=100_000)
    expect: Values = {}  # noqa: RUF012
    tolerance: float = Field(0.01, gt=0)


def load_task_scenario(path: PathLike | None) -> TaskScenario:
    """With no file, ten seconds from the task's own start."""
    return files.validate(TaskScenario, files.read_yaml(path) if path else {}, str(path))
