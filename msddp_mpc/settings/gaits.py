"""Gaits, as config/gaits.yaml and users' files define them."""

from functools import cache

from pydantic import Field, model_validator

from msddp_mpc import files
from msddp_mpc.basics import Strict
from msddp_mpc.errors import InputError
from msddp_mpc.paths import data_path

_SHORTEST_PHASE_S = 0.06


class Phases(Strict):
    """When each foot lands, as a part of the period."""

    front_right: float = Field(ge=0, le=1)
    front_left: float = Field(ge=0, le=1)
    hind_right: float = Field(ge=0, le=1)
    hind_left: float = Field(ge=0, le=1)


class Calm(Strict):
    """What takes the place of a gait's own values in a slow, undisturbed walk on the level."""

    period_s: float = Field(ge=0.2, le=1.0)
    duty: float = Field(ge=0.3, le=0.7)
    clearance_m: float = Field(ge=0.01, le=0.2)
    width_ratio: float = Field(1.0, ge=0.2, le=2.0)
    height_ratio: float = Field(1.0, ge=0.6, le=1.2)


class Gait(Strict):
    """A periodic gait. Lengths, times and speeds are a Mini Cheetah's, and scale with the robot."""

    period_s: float = Field(ge=0.2, le=1.0)
    duty: float = Field(ge=0.2, le=0.9)
    phases: Phases
    clearance_m: float = Field(0.08, ge=0.01, le=0.2)
    stroke_m: float = Field(0.28, ge=0.05, le=0.5)
    width_ratio: float = Field(1.0, ge=0.2, le=2.0)
    max_speed_m_s: float = Field(1.0, ge=0, le=10)
    rests: bool = False
    calm: Calm | None = None

    def __hash__(self) -> int:
        return hash(self.period_s)  # caches look gaits up in each cycle, and pydantic's is slow

    @model_validator(mode="after")
    def _leave_time_for_both_phases(self) -> "Gait":
        shortest = self.period_s * min(self.duty, 1 - self.duty)
        if shortest < _SHORTEST_PHASE_S - 1e-9:
            raise ValueError(
                f"period_s {self.period_s} and duty {self.duty} give a stance or swing of "
                f"{shortest:.3f} s; each needs at least {_SHORTEST_PHASE_S} s"
            )
        return self


def load_gaits(file: str = "") -> dict[str, Gait]:
    """The built-in gaits, with those of `file` added or put in their place."""
    return {**_built_in(), **(_read(file) if file else {})}


def find_gait(gaits: dict[str, Gait], name: str) -> Gait:
    if name not in gaits:
        raise InputError(f"gait.name: unknown gait {name[:80]!r}; {files.suggest(name, gaits)}")
    return gaits[name]


@cache
def _built_in() -> dict[str, Gait]:
    return _read(str(data_path("config/gaits.yaml")))


def _read(file: str) -> dict[str, Gait]:
    content = files.read_yaml(file)
    return {name: files.validate(Gait, gait, f"{file}: {name}") for name, gait in content.items()}
