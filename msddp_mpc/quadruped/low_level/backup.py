"""An MPC and an estimator of the low-level controller's own, which stop a robot that has lost its.

They run only from that loss until the robot stands. Of the user's tuning they take only the
limits, since the rest may be what has failed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record, Records, load, to_data
from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.quadruped.low_level.inputs import Inputs
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.quadruped.signals import ContactReport, Joints, LegReport, Mode, Policy
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import with_changes

Reports = Callable[[], tuple[LegReport, ContactReport]]


@dataclass
class BackupState(Record):
    estimates: bool = False  # from the legs alone
    parts: dict[str, Any] | None = None  # their records, only while they run: those are large


class Backup:
    def __init__(self, robot: Robot, config: Config, inputs: Inputs) -> None:
        own = _own_config(config)
        self._mpc, self._estimator = Mpc(robot, own), Estimator(robot, own)
        self._inputs, self.state, self._written = inputs, BackupState(), None

    def configure(self, config: Config) -> None:
        self._mpc.configure(_own_config(config))

    @property
    def estimates(self) -> bool:
        """Whether the state is now its own, from the legs alone."""
        return self.state.estimates and bool(self._inputs.state.lost)

    def records(self) -> Records:
        self._take_up_loaded()
        is_running = self._inputs.state.lost
        self._written = self.state.parts = to_data(self._parts()) if is_running else None
        return {"backup": self.state}

    def step(self, joints: Joints, contacts: Array, reports: Reports) -> Policy | None:
        """Take over if an input has just gone missing. Then give `inputs` a state if it lacks one.

        Call it only while `inputs` miss something, or have `lost` it.
        """
        self._take_up_loaded()
        state, known = self.state, self._inputs.state
        if known.state_fault or known.policy is None or known.last_body is None:
            return None
        if not known.lost:
            known.lost, state.estimates = self._inputs.missing(), False
            self._mpc.take_over(known.policy)
            self._mpc.set_mode(Mode.BRAKING.value)
        if known.body is None and not state.estimates:
            state.estimates = True
            self._estimator.resume(known.last_body, joints.time, known.policy.ground_normal_world)
        if state.estimates:
            self._inputs.add_body(self._estimator.step(None, joints, contacts), joints.time)
        if known.body is None or not self._mpc.due(known.body.time):
            return None
        legs, touches = reports()
        self._mpc.set_legs(*legs)
        self._mpc.set_contacts(*touches)
        return self._mpc.step(known.body, known.recent.nearest(known.body.time))

    def _parts(self) -> Records:
        return {**self._mpc.records(), **self._estimator.records()}

    def _take_up_loaded(self) -> None:
        if self.state.parts and self.state.parts is not self._written:
            load(self._parts(), self.state.parts)
        self._written = self.state.parts = None


def _own_config(config: Config) -> Config:
    kept = {f"mpc.{key}": getattr(config.mpc, key) for key in ("model", "friction")}
    return with_changes(Config(), kept | {"safety.torque_ratio": config.safety.torque_ratio})
