"""A process that outlives a driver, and damps the motors when that is killed or hangs."""

import json
import math
import pickle
import select
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import rclpy
from rclpy.duration import Duration
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.raw import JointReader
from msddp_mpc.quadruped.signals import TICK_S, JointCommand
from msddp_mpc.ros.generator import foreign_messages
from msddp_mpc.ros.internals import take_messages

_BEAT, _DISMISSED = b"beat", b"dismissed"
_BEAT_S = 0.025
_LAST_WATCH_S = 2.0  # of damping after the driver has died; by then the robot has sunk
_RESTART_S = 2.0
_OLD_SPEEDS_S = 0.03
_LAST_WORD = Duration(seconds=0.2)


class Orders(NamedTuple):
    make_writer: Callable[[], Callable[[JointCommand], bytes]]
    limp: JointCommand
    damping: Array  # for motors that take only torques
    torque_limits: Array
    joint_names: tuple[str, ...]


class Guardian:
    """Starts the guardian process and sends it the driver's heartbeats, without ever blocking."""

    def __init__(self, node: Any, publisher: Any, patience_s: float) -> None:
        kind, self._publisher = publisher.msg_type, publisher
        self._setup = {
            "name": f"{node.get_name()}_guardian",
            "namespace": node.get_namespace(),
            "kind": [kind.__module__.split(".")[0], kind.__name__],
            "topic": publisher.topic_name,
            "joints_topic": node.resolve_topic_name("joint_states"),
            "patience_s": patience_s,
        }
        self._orders: Orders | None = None
        self._beaten_at = -math.inf
        self._start()

    def _start(self) -> None:
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._socket.setblocking(False)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, json.dumps(self._setup)],
                stdin=theirs.fileno(),
                start_new_session=True,  # what ends the driver's group must not end it
            )
        self._started_at, self._is_briefed = time.monotonic(), False

    def brief(self, orders: Orders | None) -> None:
        self._orders = orders
        self._is_briefed = self._tell(pickle.dumps(orders))

    def beat(self) -> None:
        if (now := time.monotonic()) > self._beaten_at + _BEAT_S:
            self._beaten_at = now
            if not self._is_briefed:
                self.brief(self._orders)
            self._tell(_BEAT)

    def restart_if_dead(self) -> bool:
        """Restart the guardian process if it has died, and return whether it had."""
        is_dead = self._process.poll() is not None
        if is_dead and time.monotonic() > self._started_at + _RESTART_S:
            self._socket.close()
            self._start()
        return is_dead

    def dismiss(self) -> None:
        """End the guardian process, once the driver has left the motors safe."""
        self._publisher.wait_for_all_acked(_LAST_WORD)
        self._tell(_DISMISSED)
        self._socket.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_LAST_WATCH_S)

    def _tell(self, data: bytes) -> bool:
        try:
            return self._socket.send(data) > 0
        except OSError:
            return False


class _Damper:
    """Makes damping commands. It reads joint speeds only for motors that take just torques."""

    def __init__(self, node: Any, joints_topic: str, orders: Orders) -> None:
        self._node, self._orders, self._write = node, orders, orders.make_writer()
        self._read, self._joints = JointReader(orders.joint_names), None
        self._speeds, self._sensed_at = np.zeros(12), -math.inf
        if orders.limp.motor_loop is None:
            self._joints = node.create_subscription(
                JointState, joints_topic, lambda _: None, qos_profile_sensor_data, raw=True
            )

    def command(self) -> bytes:
        orders, now = self._orders, time.monotonic()
        for serialized, _ in take_messages(self._joints) if self._joints else ():
            with suppress(InputError):
                self._speeds, self._sensed_at = self._read(serialized).velocities, now
        if now > self._sensed_at + _OLD_SPEEDS_S or not np.isfinite(self._speeds).all():
            return self._write(orders.limp)
        limits = orders.torque_limits
        torques = np.clip(-orders.damping * self._speeds, -limits, limits)
        return self._write(JointCommand(now, torques, orders.limp.contacts))

    def close(self) -> bytes:
        """Stop listening, and return a last command that is safe to hold for ever."""
        if self._joints:
            self._node.destroy_subscription(self._joints)
        return self._write(self._orders.limp)


def _stand_guard(node: Any, driver: socket.socket, setup: dict[str, Any]) -> None:
    package, name = setup["kind"]
    publisher = node.create_publisher(getattr(foreign_messages(package), name), setup["topic"], 1)
    orders, damper, ends_at = None, None, math.inf
    while time.monotonic() < ends_at:
        sockets = [driver] if ends_at == math.inf else []
        if select.select(sockets, [], [], TICK_S if damper else setup["patience_s"])[0]:
            try:
                data = driver.recv(1 << 16)
            except ConnectionError:
                data = b""
            if data == _DISMISSED or not (data or orders):
                break
            if not data:
                ends_at = time.monotonic() + _LAST_WATCH_S
            else:
                orders = orders if data == _BEAT else pickle.loads(data)
                if damper:
                    damper.close()
                damper = None
                continue
        if orders and not damper:
            damper = _Damper(node, setup["joints_topic"], orders)
            publisher.publish(damper.command())
            node.get_logger().error("the driver is dead or hangs: damping the motors")
        elif damper:
            publisher.publish(damper.command())
    if damper:
        publisher.publish(damper.close())
        publisher.wait_for_all_acked(_LAST_WORD)


def _main(setup: dict[str, Any]) -> None:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(
        setup["name"], namespace=setup["namespace"], start_parameter_services=False
    )
    _stand_guard(node, socket.socket(fileno=0), setup)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    _main(json.loads(sys.argv[1]))
