"""The terrain estimate from the feet alone. A place is a complex number, x + iy in the world."""

import math
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.scaling import Scale

_SURPRISE_M = 0.035  # off the plane; soft ground and the estimate's errors stay under this
_UNEVEN_S = 2.5  # after the last surprise
_SETTLED_S = 0.01
STAIRS_SLOPE = 0.2
TELLING_S = 1.2  # for so long, a stumble tells which way the ground goes
_TRAIL = 16  # footprints: those of the forefeet must last until the hind feet come
_NEAR_M = 0.1  # at which a footprint counts as much as the plane
_ALONG_S, _ACROSS_S, _RISE_S = 0.2, 1.0, 0.1  # lags of the support's two slopes, and of its height


@dataclass
class ProprioceptionState(Record):
    """A plane is the x, y and z of a point on it, and then its gradient."""

    strikes: int = 0
    uneven_s: float = 0.0  # for how much longer the ground counts as uneven
    plane: list[float] = field(default_factory=lambda: [0.0] * 5)  # through the four footprints
    support: list[float] = field(default_factory=list)  # that plane, smoothed
    planes: list[list[float]] = field(default_factory=lambda: [[]] * 4)  # as each foot last swung
    footprints: list[list[float]] = field(default_factory=list)
    trail: list[list[float]] = field(default_factory=list)  # older footprints
    stood: list[bool] = field(default_factory=lambda: [False] * 4)
    settled: list[int] = field(default_factory=list)  # the legs whose footprints are being measured
    misses: int = 0
    struck_s: float = math.inf  # since a foot last hit an edge
    missed_s: float = math.inf  # since one found no ground
    slope: float = 0.0  # of the plane, along the robot's course


class ProprioceptiveTerrain:
    """Estimates the ground from the footprints and the plane in the observer's `memory`."""

    def __init__(self, scale: Scale, memory: SimpleNamespace) -> None:
        self._scale, self._memory, self.state = scale, memory, ProprioceptionState()

    def forget(self) -> None:
        self.state = ProprioceptionState(self.state.strikes, misses=self.state.misses)

    @property
    def is_uneven(self) -> bool:
        """Whether the ground counts as level steps, and not as one plane."""
        return bool(self.state.uneven_s > 0)

    @property
    def descends(self) -> bool:
        """Whether steps lead down: by the footprints, or since the last stumble was into a hole."""
        state = self.state
        has_missed = state.missed_s < TELLING_S * self._scale.time < state.struck_s
        return self.is_uneven and state.slope < STAIRS_SLOPE * (1 if has_missed else -1)

    @property
    def gradient(self) -> complex:
        return complex(*self.state.plane[3:])

    def update(
        self, elapsed_s: float, strikes: int, misses: int, is_walking: bool, course: complex
    ) -> None:
        """Take the footprints. In a walk, one off the plane or a stumble means uneven ground."""
        state = self.state
        memory, prints = self._memory, self._memory.footprints_world.tolist()
        state.plane = memory.ground_point_world.tolist() + memory.ground_gradient_world.tolist()
        state.footprints = [prints[3 * leg : 3 * leg + 3] for leg in range(4)]
        state.settled = []
        state.slope = (self.gradient / course).real
        state.struck_s = 0.0 if strikes > state.strikes else state.struck_s + elapsed_s
        state.missed_s = 0.0 if misses > state.misses else state.missed_s + elapsed_s
        surprised = strikes > state.strikes or misses > state.misses
        state.strikes, state.misses = strikes, misses
        for leg, stood_s in enumerate(memory.footprint_weights_s.tolist()):
            x, y, z = state.footprints[leg]
            if stood_s > _SETTLED_S:
                state.settled.append(leg)
                if plane := state.planes[leg]:
                    surprise = z - _height(plane, complex(x, y))
                    surprised |= abs(surprise) > _SURPRISE_M * self._scale.length
                    state.planes[leg] = []
            elif not stood_s:
                state.planes[leg] = state.plane
                if state.stood[leg]:
                    state.trail = [*state.trail[1 - _TRAIL :], [x, y, z]]
            state.stood[leg] = stood_s > 0
        fresh_s = _UNEVEN_S * self._scale.time * (surprised and is_walking)
        state.uneven_s = max(state.uneven_s - elapsed_s, fresh_s)

    def follow(self, elapsed_s: float, com: complex, heading: complex) -> None:
        """Move `support` on: a plane that a single high or low foot hardly tips."""
        state = self.state
        if not (self.is_uneven and state.support):
            state.support = state.plane
            return
        gradient = complex(*state.support[3:])
        change = (self.gradient - gradient) / heading
        along, across, rise = (
            elapsed_s / (elapsed_s + lag_s * self._scale.time)
            for lag_s in (_ALONG_S, _ACROSS_S, _RISE_S)
        )
        gradient += heading * complex(along * change.real, across * change.imag)
        z = _height(state.support, com)
        z += rise * (self.plane_height(com) - z)
        state.support = [com.real, com.imag, z, gradient.real, gradient.imag]

    def expect_edge(self) -> None:
        """Count the ground as uneven, since an edge has been seen close by."""
        self.state.uneven_s = max(self.state.uneven_s, _UNEVEN_S * self._scale.time / 2)

    def support_height(self, places: Any) -> Any:
        return _height(self.state.support, places)

    def plane_height(self, place: complex) -> float:
        return _height(self.state.plane, place)

    def height(self, place: complex) -> float:
        """The height of the footprints nearby, or with none, of the plane."""
        near = _NEAR_M * self._scale.length
        total, weights = self.plane_height(place), 1.0
        for x, y, z in self.state.trail + self.state.footprints:
            weight = (near / (abs(complex(x, y) - place) + 1e-3)) ** 4
            total, weights = total + weight * z, weights + weight
        return total / weights


def _height(plane: list[float], place: Any) -> Any:
    x, y, z, slope_x, slope_y = plane
    return z + slope_x * (place.real - x) + slope_y * (place.imag - y)
