"""The ground as the feet have felt it. A place is a complex number, x + iy in the world."""

from types import SimpleNamespace
from typing import Any

from msddp_mpc.quadruped.dynamics.scaling import Scale

_SURPRISE_M = 0.035  # off the plane; soft ground and the estimate's errors stay under this
_WARY_S = 2.5  # after the last surprise
_SETTLED_S = 0.01
_TRAIL = 16  # footprints: those of the forefeet must last until the hind feet come
_NEAR_M = 0.1  # at which a footprint counts as much as the plane
_ALONG_S, _ACROSS_S, _RISE_S = 0.2, 1.0, 0.1  # lags of the support's two slopes, and of its height


class ProprioceptiveTerrain:
    """Reads a model's memory of its four footprints, and of the plane through them."""

    REMEMBERS = (
        "wary_s",
        "_strikes",
        "_planes",
        "_trail",
        "_stood",
        "support",
        "_plane",
        "footprints",
        "settled",
    )

    def __init__(self, scale: Scale, memory: SimpleNamespace) -> None:
        self._scale, self._memory, self._strikes = scale, memory, 0
        self.forget()

    def forget(self) -> None:
        self.wary_s = 0.0  # for how much longer the ground counts as uneven
        self._planes: list[list[float]] = [[] for _ in range(4)]  # as each foot last swung
        self._trail: list[list[float]] = []
        self._stood = [False] * 4
        self.support = self._plane = [0.0] * 5  # x, y and z of a point, and the gradient
        self.footprints: list[list[float]] = []
        self.settled: list[int] = []  # the legs whose footprints are now being measured

    @property
    def gradient(self) -> complex:
        return complex(*self._plane[3:])

    def update(self, elapsed_s: float, strikes: int, attends: bool) -> None:
        """`strikes` counts the edges that were hit. Unless it `attends`, nothing surprises."""
        memory, prints = self._memory, self._memory.footprints_world.tolist()
        self._plane = memory.ground_point_world.tolist() + memory.ground_gradient_world.tolist()
        self.footprints = [prints[3 * leg : 3 * leg + 3] for leg in range(4)]
        self.settled = []
        surprised, self._strikes = strikes > self._strikes, strikes
        for leg, stood_s in enumerate(memory.footprint_weights_s.tolist()):
            x, y, z = self.footprints[leg]
            if stood_s > _SETTLED_S:
                self.settled.append(leg)
                if plane := self._planes[leg]:
                    surprise = z - _height(plane, complex(x, y))
                    surprised |= abs(surprise) > _SURPRISE_M * self._scale.length
                    self._planes[leg] = []
            elif not stood_s:
                self._planes[leg] = self._plane
                if self._stood[leg]:
                    self._trail = [*self._trail[1 - _TRAIL :], [x, y, z]]
            self._stood[leg] = stood_s > 0
        fresh_s = _WARY_S * self._scale.time * (surprised and attends)
        self.wary_s = max(self.wary_s - elapsed_s, fresh_s)

    def follow(self, elapsed_s: float, com: complex, heading: complex) -> None:
        """Move `support` on: a plane that a single high or low foot hardly tips."""
        if not self.wary_s:
            self.support = self._plane
            return
        gradient = complex(*self.support[3:])
        change = (self.gradient - gradient) / heading
        along, across, rise = (
            elapsed_s / (elapsed_s + lag_s * self._scale.time)
            for lag_s in (_ALONG_S, _ACROSS_S, _RISE_S)
        )
        gradient += heading * complex(along * change.real, across * change.imag)
        z = _height(self.support, com)
        z += rise * (self.plane_height(com) - z)
        self.support = [com.real, com.imag, z, gradient.real, gradient.imag]

    def beware(self) -> None:
        """An edge has been seen close by."""
        self.wary_s = max(self.wary_s, _WARY_S * self._scale.time / 2)

    def support_height(self, places: Any) -> Any:
        return _height(self.support, places)

    def plane_height(self, place: complex) -> float:
        return _height(self._plane, place)

    def height(self, place: complex) -> float:
        """That of the footprints nearby, or with none, of the plane."""
        near = _NEAR_M * self._scale.length
        total, weights = self.plane_height(place), 1.0
        for x, y, z in self._trail + self.footprints:
            weight = (near / (abs(complex(x, y) - place) + 1e-3)) ** 4
            total, weights = total + weight * z, weights + weight
        return total / weights


def _height(plane: list[float], place: Any) -> Any:
    x, y, z, slope_x, slope_y = plane
    return z + slope_x * (place.real - x) + slope_y * (place.imag - y)
