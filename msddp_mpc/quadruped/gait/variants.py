"""What becomes of the gait that was asked for, to suit the ground and the robot's balance."""

from functools import cache, lru_cache

from msddp_mpc.quadruped.gait.envelope import Envelope, straddling
from msddp_mpc.robot import Robot
from msddp_mpc.settings.gaits import Gait, load_gaits

# Long, low steps suit only a walk that is slow and nearly straight.
CALM = Envelope("a calm walk", 1.3, 0.7, 0.3, 1.3, 1.2)
_BRAKING_DUTY, _BRAKING_WIDTH = 0.6, 1.15
_SWING_S, _HIGH_SWING_S = 0.18, 0.21
_CLIMBING_HALF_WIDTH, _WIDEST = 0.345, 1.2  # in legs; a folded leg needs room beside the trunk
_WIDE = 1.3
_QUICK = {"period_s": 0.24, "clearance_m": 0.09, "width_ratio": _WIDE}


@lru_cache(maxsize=8)
def calm(gait: Gait) -> Gait:
    """The gait for a slow walk on the level."""
    changes = gait.calm.model_dump(exclude={"height_ratio"}) if gait.calm else {}
    return gait.model_copy(update=changes)


@cache
def quick() -> Gait:
    """Short, wide steps, to run out a push."""
    return load_gaits()["trot"].model_copy(update=_QUICK)


@lru_cache(maxsize=8)
def careful(gait: Gait, robot: Robot, steps_high: bool) -> Gait:
    """The gait for uneven ground, with feet down on both sides, and time to lift them."""
    if straddling(gait) < 1:
        gait = load_gaits()["trot"]
    swing_s = _HIGH_SWING_S if steps_high else _SWING_S
    period_s = min(max(gait.period_s, swing_s / (1 - gait.duty)), 1.0)
    half_width = float(robot.stand_feet[:, 1].std()) / robot.leg_length
    wider = min(max(_CLIMBING_HALF_WIDTH / half_width, 1.0), _WIDEST)
    return gait.model_copy(update={"period_s": period_s, "width_ratio": wider * gait.width_ratio})


@lru_cache(maxsize=8)
def widened(gait: Gait) -> Gait:
    """The gait for braking from a run. With no IMU, only a wide stance shows the trunk's roll."""
    return gait.model_copy(update={"width_ratio": max(gait.width_ratio, _WIDE)})


@lru_cache(maxsize=8)
def braking(gait: Gait) -> Gait:
    """A trot whose feet overlap on the ground, where they tell the trunk's motion with no IMU."""
    swing_s = gait.period_s * (1 - gait.duty)
    changes = {"duty": _BRAKING_DUTY, "period_s": swing_s / (1 - _BRAKING_DUTY)}
    return load_gaits()["trot"].model_copy(update=changes | {"width_ratio": _BRAKING_WIDTH})
