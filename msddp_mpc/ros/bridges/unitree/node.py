"""The `unitree_driver` node: `/lowstate` to our sensor topics, and our commands to `/lowcmd`."""

import time
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.signals import Imu, JointCommand, Joints
from msddp_mpc.ros.bridges.driver import Driver
from msddp_mpc.ros.bridges.topics import SensorTopics
from msddp_mpc.ros.bridges.unitree.health import Health
from msddp_mpc.ros.bridges.unitree.remote import Remote
from msddp_mpc.ros.bridges.unitree.sport_mode import SportMode
from msddp_mpc.ros.bridges.unitree.wire import LowCmdWriter, LowState
from msddp_mpc.ros.generator import foreign_messages
from msddp_mpc.ros.nodes.base import STEADY

_AXES = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 0]])
# In the trunk, from the models of unitreerobotics/unitree_mujoco.
_GO2_IMU_M, _B2_IMU_M = (-0.02557, 0.0, 0.04232), (0.0, -0.02341, 0.04927)
_CHECK_PERIOD_S = 0.1


class UnitreeDriver(Driver):
    def __init__(self) -> None:
        super().__init__("unitree_driver", has_loop=True)
        self.require_axes(_AXES, "Unitree's URDF, such as robot:=go2_description.urdf")
        types = foreign_messages("unitree_go")
        self._publisher = self.create_publisher(types.LowCmd, "/lowcmd", 1)
        self._write = LowCmdWriter()
        self.guard(self._publisher)
        self._sport_mode, self._remote = SportMode(self, types.LowCmd), Remote(self)
        self._topics, self._stamps = SensorTopics(self), self.robot_clock(2**32 * 10**6)
        self._state: LowState | None = None
        self._has_tick, self._health = False, Health(self.robot.joint_names)
        self._lever: Lever | None = None
        if self.robot.imu_link == self.robot.base_link:  # the URDF does not say where it is
            self._lever = Lever(_B2_IMU_M if "b2" in self.robot.name.lower() else _GO2_IMU_M)
        self.listen(types.LowState, "/lowstate", self._on_state, raw=True)
        self.serve("release_sport_mode", lambda _: self._sport_mode.release())
        self.create_timer(_CHECK_PERIOD_S, self._check_sport_mode, clock=STEADY)
        self._check_sport_mode()

    def _check_sport_mode(self) -> None:
        fault = self._sport_mode.fault(is_heard=self._state is not None)
        if bool(fault) != (self.fault != ""):
            self.brief_guardian(None if fault else LowCmdWriter)
        self.set_fault(fault)

    def _on_state(self, serialized: bytes) -> None:
        self._state = state = LowState(serialized)
        tick_ns = state.tick_ms * 10**6
        self._has_tick |= tick_ns > 0  # Unitree's Python simulator leaves it at zero
        stamp_ns = self._stamps.stamp_ns(tick_ns if self._has_tick else time.monotonic_ns())
        if stamp_ns is None:
            return
        time_s = stamp_ns / 10**9
        imu, joints = Imu(time_s, *state.imu()), Joints(time_s, *state.joints())
        if self._lever:
            imu.acceleration_body -= self._lever.acceleration(time_s, imu.angular_velocity_body)
        self._remote.update(time_s, *state.remote())
        self.sensed(joints)
        self._sport_mode.sensed(joints)
        self._topics.send(stamp_ns, imu, joints)

    def send(self, command: JointCommand) -> None:
        self._publisher.publish(self._write(command))

    def health(self) -> list[tuple[bytes, str]]:
        own = self._health.problems(self._state, self.fault == "") if self._state else []
        return super().health() + own

    def figures(self) -> dict[str, Any]:
        if (state := self._state) is None:
            return {}
        return {
            "hottest_motor_c": int(state.motors()["temperature_c"].max()),
            "battery_percent": state.charge_percent,
            "bit_flag": hex(state.bit_flag),
        }


class Lever:
    """Computes the lever-arm acceleration of an IMU that is not at the trunk's origin."""

    def __init__(self, place_m: tuple[float, float, float]) -> None:
        x, y, z = place_m
        self._place = np.array(place_m)
        self._to_velocity = np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]])
        self._time_s, self._omega = 0.0, np.zeros(3)

    def acceleration(self, time_s: float, omega: Array) -> Array:
        change = (omega - self._omega) / (time_s - self._time_s)
        self._time_s, self._omega = time_s, omega
        centripetal = omega * (omega @ self._place) - self._place * (omega @ omega)
        return self._to_velocity @ change + centripetal
