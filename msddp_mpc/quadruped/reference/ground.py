"""The ground, as the plane through the four latest footprints."""

from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.quadruped.dynamics.body import MeasuredRobot
from msddp_mpc.quadruped.dynamics.legs import fit_gradient, middle
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.reference.layouts import Parts
from msddp_mpc.quadruped.terrain.tables import STATION, STATION_S

_STILL_M_S = 0.2
_PRIOR_S = 0.001  # the weight of the plane's own guess, for a foot that never comes to rest
_FOOTPRINT_MEMORY_S = 0.08
_SINKAGE_M = (
    0.015  # the ground is no higher than this over a foot, even one that still reaches down
)
_SLOW_FILTER_S, _QUICK_FILTER_S = 0.5, 0.1
_SLOPE_NOISE = 0.06


def ground_height(memory: Parts, xy: ca.SX) -> ca.SX:
    point = memory.ground_point_world
    return point[2] + ca.dot(memory.ground_gradient_world, xy - point[:2])


def normal_of(gradient: ca.SX) -> ca.SX:
    normal = ca.vertcat(-gradient, 1)
    return normal / ca.norm_2(normal)


def support(memory: Parts, stations: ca.SX, is_uneven: ca.SX, xy: ca.SX, ahead_s: ca.SX) -> Parts:
    """The ground that the trunk follows: the footprints' plane, or if uneven the terrain's."""
    height, gradient = ground_height(memory, xy), memory.ground_gradient_world
    for station in map(STATION.split, ca.vertsplit(stations, STATION.size)):
        share = is_uneven * ca.fmax(1 - ca.fabs(ahead_s - station.ahead_s) / STATION_S, 0)
        there = station.point_world[2] + ca.dot(station.gradient, xy - station.point_world[:2])
        height += share * (there - ground_height(memory, xy))
        gradient = gradient + share * (station.gradient - memory.ground_gradient_world)
    return SimpleNamespace(height=height, gradient=gradient)


def estimate_ground(
    scale: Scale, now: Parts, old: Parts, measured: MeasuredRobot, stances: list[ca.SX]
) -> dict[str, Any]:
    """The footprints and their plane, as entries of the next `MEMORY`.

    A footprint's height is a mean, in which a foot that is still landing or leaving counts little.
    """
    footprints, weights = [], []
    for i, (leg, stance) in enumerate(zip(measured.legs, stances, strict=True)):
        foot, was = measured.to_world(leg.foot), old.footprints_world[3 * i : 3 * i + 3]
        climb = (measured.rotation @ measured.velocity_of(leg, leg.foot))[2]
        weight = now.elapsed_s / (1 + (climb / (_STILL_M_S * scale.speed)) ** 2) ** 2
        total = ca.fmin(ca.fmax(old.footprint_weights_s[i], _PRIOR_S) + weight, _FOOTPRINT_MEMORY_S)
        expected = was[2] + ca.dot(old.ground_gradient_world, foot[:2] - was[:2])
        height = expected + ca.fmin(weight / total + now.restart, 1) * (foot[2] - expected)
        highest = foot[2] + _SINKAGE_M * scale.length
        height = ca.if_else(now.is_uneven, ca.fmin(height, highest), height)
        footprints.append(ca.if_else(stance, ca.vertcat(foot[:2], height), was))
        weights.append(stance * total)
    return {
        "footprints_world": footprints,
        "footprint_weights_s": weights,
        "ground_point_world": middle(footprints),
        "ground_gradient_world": _gradient(scale, now, old, footprints),
    }


def _gradient(scale: Scale, now: Parts, old: Parts, footprints: list[ca.SX]) -> ca.SX:
    """Follow a real change of slope at once, but average what soft ground could explain."""
    gradient = (1 - now.restart) * old.ground_gradient_world
    change = fit_gradient(footprints, gradient, 1, scale.length) - gradient
    rate = ca.fmin((1 + ca.sumsqr(change) / _SLOPE_NOISE**2) / _SLOW_FILTER_S, 1 / _QUICK_FILTER_S)
    return gradient + ca.fmin(rate * now.elapsed_s + now.restart, 1) * change
