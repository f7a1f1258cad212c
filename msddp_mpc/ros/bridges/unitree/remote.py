"""Unitree's hand-held remote: its sticks go to `cmd_vel`, and its buttons to our services."""

import math

from geometry_msgs.msg import Twist, TwistStamped
from std_srvs.srv import Trigger

from msddp_mpc.messages.convert import write_velocity
from msddp_mpc.ros.nodes.base import BaseNode

_START, _L2, _A, _B, _X = 1 << 2, 1 << 5, 1 << 8, 1 << 9, 1 << 10
# Button combinations. The first that is held counts, so a stop wins.
_CHORDS = {
    "stop": _L2 | _B,
    "lie_down": _L2 | _A,
    "recover": _L2 | _X,
    "release": _L2 | _START,
    "stand_up": _START,
}
_DEAD_ZONE = 0.1
_FULL_STICK = (1.0, 0.5, 1.0)  # vx, vy and yaw rate
_REPEAT_S = 0.02


class Remote:
    """Passes on the remote's input. Sticks at rest publish nothing, leaving cmd_vel to others."""

    def __init__(self, node: BaseNode) -> None:
        stamped = node.fixed("enable_stamped_cmd_vel", False, "Send TwistStamped on cmd_vel.")
        self._message = TwistStamped() if stamped else Twist()
        self._publisher = node.create_publisher(type(self._message), "cmd_vel", 10)
        self._clients = {name: node.create_client(Trigger, name) for name in _CHORDS}
        self._buttons = 0xFFFF  # what is held at the start was not meant for us
        self._is_steering, self._sent_s = False, -math.inf

    def update(
        self, time_s: float, buttons: int, left_x: float, left_y: float, right_x: float
    ) -> None:
        if buttons != self._buttons:
            pressed, self._buttons = buttons & ~self._buttons, buttons
            name = next((name for name, bits in _CHORDS.items() if buttons & bits == bits), None)
            if name and pressed & _CHORDS[name]:
                self._clients[name].call_async(Trigger.Request())
        if not 0 <= time_s - self._sent_s < _REPEAT_S:
            self._sent_s = time_s
            self._steer(time_s, (left_y, -left_x, -right_x))

    def _steer(self, time_s: float, sticks: tuple[float, ...]) -> None:
        velocity = [full * _travel(stick) for full, stick in zip(_FULL_STICK, sticks, strict=True)]
        if any(velocity) or self._is_steering:
            self._is_steering = any(velocity)
            write_velocity(self._message, time_s, velocity)
            self._publisher.publish(self._message)


def _travel(stick: float) -> float:
    if not _DEAD_ZONE < abs(stick) < 2:
        return 0.0
    return math.copysign((min(abs(stick), 1) - _DEAD_ZONE) / (1 - _DEAD_ZONE), stick)
