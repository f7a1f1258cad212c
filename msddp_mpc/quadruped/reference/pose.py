"""The trunk's pose: limited to what the legs allow, ramped, and trimmed until it is met."""

import numpy as np
from pinocchio import rpy

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.ramp import spell
from msddp_mpc.quadruped.signals import Pose
from msddp_mpc.robot import Robot

_LARGEST_RAD = 0.5
_LOWEST_HIP, _SPARE_LENGTH = 0.44, 0.04  # legs
_HIGHEST = 0.15  # of the standing height
_SPARE_RAD = 0.2  # of the joint that moves a foot sideways
_HALF_STANCE_S = 0.08
_RATE_RAD_S, _RATE_M_S = 1.0, 0.15
_TRIM_PER_S = 2.5
_LARGEST_TRIM_RAD, _LARGEST_TRIM_M = 0.15, 0.03
_SHARES = np.linspace(1, 0, 21)


class PoseReference:
    """`reference` is what the plan is to follow. Arrays are in the order of `Pose`."""

    REMEMBERS = ("asked", "_limited_for", "_target", "_ramped", "_trim", "reference")

    def __init__(self, robot: Robot) -> None:
        self._robot, scale = robot, Scale.of(robot)
        self._rates = np.array([*[_RATE_RAD_S / scale.time] * 3, _RATE_M_S * scale.speed])
        self._largest_trim = np.array([*[_LARGEST_TRIM_RAD] * 3, _LARGEST_TRIM_M * scale.length])
        self.asked: tuple[float, ...] = tuple(Pose())
        self.halt()

    def halt(self) -> None:
        self._limited_for: tuple[float, ...] = ()
        self._target, self._ramped, self._trim = np.zeros((3, 4))
        self.reference: tuple[float, ...] = tuple(Pose())

    @property
    def is_idle(self) -> bool:
        return not (any(self.asked) or any(self.reference))

    @property
    def cut(self) -> str:
        """Why the pose is less than what was asked, or nothing."""
        if self._limited_for[:4] != self.asked or tuple(self._target.tolist()) == self.asked:
            return ""
        return f"the pose {spell(self.asked)} is cut to {spell(self._target)} by the legs' reach"

    def update(
        self, elapsed_s: float, speed_m_s: float, raised_m: float, shortfall: Array | None
    ) -> None:
        """`raised_m` is the normal stance over the robot's own.

        `shortfall` is the last reference less the trunk's true pose, or None in a jump.
        """
        if (case := (*self.asked, round(speed_m_s, 1), raised_m)) != self._limited_for:
            self._limited_for, self._target = case, self._limit(*case[4:])
        step = self._rates * elapsed_s
        change = (self._target - self._ramped).clip(-step, step)
        self._ramped += change
        if not any(self.asked):
            self._trim -= self._trim.clip(-step / 4, step / 4)
        elif shortfall is not None and np.abs(change).max() < 1e-9:
            self._trim += min(_TRIM_PER_S * elapsed_s, 0.5) * (shortfall - self._trim)
            self._trim.clip(-self._largest_trim, self._largest_trim, out=self._trim)
        self.reference = tuple((self._ramped + self._trim).round(9).tolist())

    def _limit(self, speed_m_s: float, raised_m: float) -> Array:
        """The largest share of the pose that leaves every leg its stroke."""
        robot, length = self._robot, self._robot.leg_length
        highest = [*[_LARGEST_RAD] * 3, max(_HIGHEST * robot.stand_height - raised_m, 0)]
        asked = np.clip(self.asked, [*[-_LARGEST_RAD] * 3, -length / 2], highest)
        hips, longest = (
            np.array([getattr(k, part) for k in knees(robot)]) for part in ("hip", "longest")
        )
        sideways = np.minimum(
            robot.upper_limits - robot.stand_angles, robot.stand_angles - robot.lower_limits
        )[::3]
        for share in _SHARES:
            rotation = rpy.rpyToMatrix(*(share * asked[:3]))
            legs = hips @ rotation.T - robot.stand_feet + (0, 0, raised_m + share * asked[3])
            _, aside, down = (legs @ rotation).T
            reach = np.hypot(np.hypot(*legs.T[:2]) + speed_m_s * _HALF_STANCE_S, legs[:, 2])
            if (
                (legs[:, 2] > _LOWEST_HIP * length).all()
                and (reach < longest - _SPARE_LENGTH * length).all()
                and (np.abs(np.arctan2(aside, down)) < sideways - _SPARE_RAD).all()
            ):
                break
        return np.asarray(share * asked)
