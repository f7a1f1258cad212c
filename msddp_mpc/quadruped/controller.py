"""The whole controller in one object, for simulators and drivers that do without ROS."""

import logging
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike
from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.quadruped.low_level.controller import LowLevel
from msddp_mpc.quadruped.manoeuvres.jump import shortening
from msddp_mpc.quadruped.mpc import Mpc
from msddp_mpc.quadruped.signals import BodyState, Imu, JointCommand, Joints, Mode, Request
from msddp_mpc.quadruped.terrain import cloud
from msddp_mpc.robot import Robot, load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.sources import config_from

_PATIENCE_S = 0.5


class Controller:
    """Estimator, MPC and low-level law. The same inputs give the same outputs.

    `robot` is a name, a path or a `Robot`. `config` is a file, or a mapping of the keys that
    `--set` takes. Without `standing` it starts passive. What is refused raises a `ValueError`.
    """

    def __init__(
        self,
        robot: PathLike | Robot = "mini_cheetah",
        config: PathLike | Mapping[str, Any] | None = None,
        standing: bool = False,
    ) -> None:
        if not isinstance(robot, str | os.PathLike | Robot):
            raise InputError(f"robot is {robot!r}: should be a name, a path or a Robot")
        loaded = robot if isinstance(robot, Robot) else load_robot(robot)
        checked = config_from(config, loaded)
        if checked.estimator.source != "sensors":
            raise InputError("estimator.source is 'odom': a Controller takes only 'sensors'")
        for note in loaded.notes:
            logging.getLogger(__name__).warning("%s: %s", loaded.name, note)
        self._assemble(loaded, checked, Mode.HOLDING if standing else Mode.PASSIVE)

    def _assemble(self, robot: Robot, config: Config, mode: Mode) -> None:
        self._joint_names, self._leg_length = robot.joint_names, robot.leg_length
        self._sample: tuple[BodyState, Joints] | None = None
        self._estimator, self._mpc = Estimator(robot, config), Mpc(robot, config)
        self._low_level = LowLevel(robot, config, mode)
        self._contacts: Array | None = None
        self._fault, self._sound_at = "", math.inf
        self._said: set[str] = set()

    @property
    def joint_names(self) -> tuple[str, ...]:
        """The order of every joint array."""
        return self._joint_names

    @property
    def mode(self) -> str:
        """As on the `mode` topic: "passive", "standing_up", "holding", "active" and so on."""
        return self._low_level.mode.value

    def step(
        self,
        time: float,
        quaternion_xyzw: ArrayLike | None,
        angular_velocity: ArrayLike,
        acceleration: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike,
    ) -> JointCommand:
        """Answer one sample, about every 2 ms. The IMU's values are as in sensor_msgs/Imu.

        The quaternion is None if the IMU gives no orientation.
        Arrays of the wrong size raise. Values that cannot be right get a safe command.
        """
        time = float(_vector("time", time, 1)[0])
        imu = Imu(
            time,
            None if quaternion_xyzw is None else _vector("quaternion_xyzw", quaternion_xyzw, 4),
            _vector("angular_velocity", angular_velocity, 3),
            _vector("acceleration", acceleration, 3),
        )
        joints = Joints(
            time, _vector("positions", positions, 12), _vector("velocities", velocities, 12)
        )
        body = self._estimate(imu, joints)
        self._sample = (body, joints) if body else self._sample
        if (fault := self._estimator.fault) != self._fault:
            self._fault = fault
            self._low_level.set_sensor_fault(fault)
        self._plan(body, joints)
        command = self._low_level.step(body, joints)
        self._contacts = command.contacts.copy()
        self._warn(time)
        return command

    def set_velocity(self, vx: float, vy: float, yaw_rate: float) -> None:
        """In m/s and rad/s, in the heading frame. It is limited and ramped, and never times out."""
        self._mpc.set_velocity(vx, vy, yaw_rate)

    def set_pose(self, roll: float, pitch: float, yaw: float, height: float) -> None:
        """The trunk's, from its normal stance: in rad, and m up. It is limited and ramped."""
        self._mpc.set_pose(roll, pitch, yaw, height)

    def set_gait(self, name: str) -> None:
        """Change gait at its next opportunity."""
        self._mpc.set_gait(name)

    def jump(self, flight_time: float) -> float:
        """Jump at the gait's next opportunity. Returns the seconds, cut to what the robot can."""
        flight_s = self._mpc.jump(flight_time)
        if note := shortening(flight_time, flight_s):
            logging.getLogger(__name__).warning(note)
        return flight_s

    def barrel_roll(self) -> None:
        """From standing, with `mpc.model` whole_body. Raises ValueError if it cannot be made."""
        self._mpc.barrel_roll()

    def see_ground(self, points: ArrayLike) -> None:
        """Take (n, 3) points of the ground, in metres in the trunk's frame at the last `step`.

        They may be many, noisy and partly NaN. If they are nonsense, the robot goes on without.
        """
        thinned = cloud.thin(_points(points), self._leg_length)
        if self._sample is not None:
            self._mpc.see_ground(thinned, *self._sample)

    def stand_up(self) -> None:
        """Rise, and then follow the gait and velocity."""
        self._low_level.request(Request.STAND_UP)

    def recover(self) -> None:
        """After a fall: roll onto the belly, and stand up."""
        self._low_level.request(Request.RECOVER)

    def lie_down(self) -> None:
        """Brake, fold the legs, and go passive."""
        self._low_level.request(Request.LIE_DOWN)

    def stop(self) -> None:
        """The emergency stop: damping only, until `release`."""
        self._low_level.request(Request.STOP)

    def release(self) -> None:
        """From stopped to passive."""
        self._low_level.request(Request.RELEASE)

    def _warn(self, time: float) -> None:
        """Once for each cause. A robot that is dropped in feels no gravity at first."""
        if not self._fault or time < self._sound_at:
            self._sound_at = time
        fault = self._fault if time - self._sound_at > _PATIENCE_S else ""
        if fault:
            self._say({fault: fault})

    def _say(self, warnings: dict[str, str]) -> None:
        for cause in sorted(warnings.keys() - self._said):
            self._said.add(cause)
            logging.getLogger(__name__).warning(warnings[cause])

    def _estimate(self, imu: Imu, joints: Joints) -> BodyState | None:
        return self._estimator.step(imu, joints, self._contacts)

    def _plan(self, body: BodyState | None, joints: Joints) -> None:
        if body is not None and self._mpc.due(body.time):
            self._mpc.set_engaged(self._low_level.mode is Mode.ACTIVE)
            self._mpc.set_legs(*self._low_level.leg_report)
            self._cycle(body, joints)
            self._say(self._mpc.warnings)

    def _cycle(self, body: BodyState, joints: Joints) -> None:
        if policy := self._mpc.step(body, joints):
            self._low_level.set_policy(policy)


def _vector(name: str, value: ArrayLike, size: int) -> Array:
    """A copy, since simulators write over their arrays."""
    try:
        vector = np.array(value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r:.80}: should be {size} number(s)") from None
    if len(vector) != size:
        raise InputError(f"{name} has {len(vector)} values: should be {size}")
    return vector


def _points(value: ArrayLike) -> NDArray[Any]:
    """With no copy, since a cloud is large and only some of it is read."""
    try:
        points = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError("points has rows of unlike lengths: should be (n, 3) numbers") from None
    if points.size and (points.dtype.kind not in "fiu" or points.shape[-1:] != (3,)):
        raise InputError(f"points is {points.shape} of {points.dtype}: should be (n, 3) numbers")
    return points.reshape(-1, 3)
