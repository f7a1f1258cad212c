"""The whole controller in one object, for simulators and drivers that do without ROS."""

import inspect
import logging
import math
import os
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import wraps
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from msddp_mpc.basics import Array
from msddp_mpc.codegen import progress
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike
from msddp_mpc.mpc import Term
from msddp_mpc.mpc.commands import Command
from msddp_mpc.mpc.records import Record
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.mpc.warnings import WarningLog
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.commands import COMMANDS
from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.quadruped.estimation.stamps import StampCheck
from msddp_mpc.quadruped.low_level.controller import LowLevel
from msddp_mpc.quadruped.mpc.controller import Mpc, build_shares
from msddp_mpc.quadruped.mpc.plan import Plan
from msddp_mpc.quadruped.reference.knot import user_terms
from msddp_mpc.quadruped.signals import BodyState, Imu, JointCommand, Joints, Mode
from msddp_mpc.quadruped.terrain.cloud_input import CloudInput
from msddp_mpc.robot import Robot, load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import with_live_changes
from msddp_mpc.settings.sources import config_from
from msddp_mpc.solver.arrays import vector

_DROP_IN_S = 0.5  # a robot that is dropped in feels no gravity at first
_LOG = "msddp_mpc.control.controller"


@dataclass
class ControllerState(Record):
    sample: tuple[BodyState, Joints] | None = None  # the last that gave an estimate
    contacts: Array | None = None  # of the last command
    sample_fault: str = ""
    imu_fault: str = ""
    started_at: float = math.inf  # s; or the last time that the stamps were at fault
    running_s: float = 0.0  # since then
    imu_outage: str = ""
    stamps: StampCheck = field(default_factory=StampCheck)


class Controller:
    """Estimator, MPC and low-level law. The same inputs give the same outputs, also from a copy.

    `robot` is a name, a path or a `Robot`. `config` is a file, or a mapping of the keys that
    `--set` takes. Without `standing` it starts passive. `terms` are costs and constraints of your
    own. Each command, such as `set_velocity`, is a method. What is refused raises a `ValueError`.
    """

    def __init__(
        self,
        robot: PathLike | Robot = "mini_cheetah",
        config: PathLike | Mapping[str, Any] | None = None,
        standing: bool = False,
        terms: Iterable[Term] | None = (),
    ) -> None:
        if not isinstance(robot, str | os.PathLike | Robot):
            raise InputError(f"robot is {robot!r}: should be a name, a path or a Robot")
        loaded = robot if isinstance(robot, Robot) else load_robot(robot)
        checked = config_from(config, loaded)
        if checked.estimator.source != "sensors":
            raise InputError("estimator.source is 'odom': a Controller takes only 'sensors'")
        for note in loaded.notes:
            logging.getLogger(_LOG).warning("%s: %s", loaded.name, note)
        self._assemble(loaded, checked, Mode.HOLDING if standing else Mode.PASSIVE, terms or ())

    def _assemble(
        self, robot: Robot, config: Config, mode: Mode, terms: Iterable[Term] = ()
    ) -> None:
        self._robot, self._state, self._log = robot, ControllerState(), WarningLog(_LOG)
        parts = build_parts(robot, config, mode, user_terms(config.mpc.terms, terms))
        self._mpc, self._estimator, self._low_level = parts
        self._clouds = CloudInput(robot)

    @property
    def joint_names(self) -> tuple[str, ...]:
        """The order of every joint array."""
        return self._robot.joint_names

    @property
    def mode(self) -> str:
        """As on the `mode` topic: "passive", "standing_up", "holding", "active" and so on."""
        return self._low_level.mode.value

    @property
    def state(self) -> BodyState | None:
        """The last estimate of the trunk's pose and twist, or None at first."""
        return deepcopy(self._state.sample[0]) if self._state.sample else None

    @property
    def plan(self) -> Plan | None:
        """The MPC's last solution. It is None at first, and after a solve that has failed."""
        return self._mpc.plan()

    @property
    def warnings(self) -> dict[str, str]:
        """What is wrong now, as cause to text. Each is also logged when it begins."""
        state, has_fallen = self._state, self._low_level.mode is Mode.FALLEN
        faults = {
            state.stamps.cause: state.stamps.fault,
            "sample": state.sample_fault,
            "imu": state.imu_fault if state.running_s > _DROP_IN_S else "",
            "imu_outage" if state.imu_outage else "heading": self._estimator.warning,
            "low_level": self._low_level.warning,
            "solve": self._mpc.fault,
            "fallen": self._low_level.reason if has_fallen else "",
        }
        return {cause: text for cause, text in faults.items() if text} | self._mpc.warnings

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change live parameters by their keys: all of them, or none and a ValueError."""
        config = with_live_changes(self._mpc.config, changes)
        for part in (self._mpc, self._estimator, self._low_level):  # only the first can refuse
            part.configure(config)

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
        time = float(time) if isinstance(time, float) else vector("time", time, 1).item()
        state = self._state
        imu = Imu(
            time,
            None if quaternion_xyzw is None else vector("quaternion_xyzw", quaternion_xyzw, 4),
            vector("angular_velocity", angular_velocity, 3),
            vector("acceleration", acceleration, 3),
        )
        joints = Joints(
            time, vector("positions", positions, 12), vector("velocities", velocities, 12)
        )
        state.stamps.add(time)
        body = self._estimate(imu, joints)
        if body:
            state.sample = body, joints
        state.sample_fault = "" if body else safety.imu_fault(imu) or safety.joints_fault(joints)
        self._watch_imu(time)
        is_due = body is not None and self._mpc.due(body.time)
        if body and is_due:
            self._clouds.add(body, joints)
        self._plan(body if is_due else None, joints)
        command = self._low_level.step(body, joints)
        state.contacts = command.contacts.copy()
        if is_due or body is None or not state.stamps.sound:
            self._log.update(self.warnings)
        return command

    def see_ground(
        self, points: ArrayLike, time: float | None = None, frame: str | None = None
    ) -> None:
        """Take (n, 3) points of the ground, in metres in `frame`: a link of the URDF, or "odom".

        By default they are in the trunk's frame at the last `step`. `time` is the cloud's stamp,
        which may be of the sensor's own clock. The points may be many, noisy and partly NaN. If
        they are nonsense, the robot goes on without.
        """
        points, stamp = _points(points), None if time is None else vector("time", time, 1).item()
        if not (isinstance(frame, str | None) and math.isfinite(stamp or 0)):
            raise InputError(f"time is {time!r} and frame {frame!r}: should be seconds and a name")
        self._clouds.check(frame or "")
        if self._state.sample is not None:
            self._clouds.add(*self._state.sample)
            self._mpc.see_ground(*self._clouds.place(points, stamp, frame or ""))

    if TYPE_CHECKING:  # the commands' methods are added below

        def __getattr__(self, name: str) -> Callable[..., Any]: ...

    def _watch_imu(self, time: float) -> None:
        state, fault = self._state, self._estimator.fault
        if fault != state.imu_fault:
            state.imu_fault = fault
            self._low_level.set_sensor_fault(fault)
        if (outage := self._estimator.outage) != state.imu_outage:
            state.imu_outage = outage
            self._low_level.set_imu_outage(outage)
        if not state.stamps.sound or time < state.started_at:
            state.started_at = time
        state.running_s = time - state.started_at

    def _estimate(self, imu: Imu, joints: Joints) -> BodyState | None:
        return self._estimator.step(imu, joints, self._state.contacts)

    def _plan(self, body: BodyState | None, joints: Joints) -> None:
        """Called every step. `body` is None unless a cycle is due."""
        if body is not None:
            self._mpc.set_mode(self.mode)
            self._mpc.set_legs(*self._low_level.leg_report)
            self._mpc.set_contacts(*self._low_level.contact_report)
            self._cycle(body, joints)

    def _cycle(self, body: BodyState, joints: Joints) -> None:
        if policy := self._mpc.step(body, joints):
            self._low_level.set_policy(policy)


def build_parts(
    robot: Robot, config: Config, mode: Mode, terms: UserTerms
) -> tuple[Mpc, Estimator, LowLevel]:
    """The controller's three parts. The first time, that compiles them, under one progress bar."""
    with progress.building("the controller", build_shares(config) | {"low-level law": 5}):
        return Mpc(robot, config, terms), Estimator(robot, config), LowLevel(robot, config, mode)


def _method(command: Command) -> Callable[..., Any]:
    """A command as a method of `Controller`, with its handler's name, signature and docstring."""
    signature = inspect.signature(command.handler)

    @wraps(command.handler)
    def method(self: Controller, *values: Any, **named: Any) -> Any:
        if named or len(values) != len(command.arguments):
            values = signature.bind(self, *values, **named).args[1:]
        result, remark = command.run(getattr(self, f"_{command.part}"), *values)
        if remark:
            logging.getLogger(_LOG).warning(remark)
        return result

    return method


for _command in COMMANDS.values():
    setattr(Controller, _command.name, _method(_command))


def _points(value: ArrayLike) -> NDArray[Any]:
    """With no copy, since a cloud is large and only some of it is read."""
    try:
        points = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError("points has rows of unlike lengths: should be (n, 3) numbers") from None
    if points.size and (points.dtype.kind not in "fiu" or points.shape[-1:] != (3,)):
        raise InputError(f"points is {points.shape} of {points.dtype}: should be (n, 3) numbers")
    return points.reshape(-1, 3)
