"""Whether something else drives the robot, and asking Unitree's own controller to let go."""

import json
import math
import time
from typing import Any

from rclpy.qos import qos_profile_sensor_data

from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.signals import Joints
from msddp_mpc.robot.pose import chains_of
from msddp_mpc.ros.generator import foreign_messages
from msddp_mpc.ros.nodes.base import BaseNode

_CHECK_MODE, _RELEASE_MODE, _STAND_DOWN = 1001, 1003, 1005
_QUESTION_S = 0.5
_QUIET_S = 1.0  # on lowcmd, before we take it over
_RELEASING_S = 15.0  # to lie down and let go
_LYING = 0.45  # of the standing height; sport mode lays a Go2 down at 0.25
_STILL_RAD_S = 0.5


class SportMode:
    """Watches for Unitree's sport mode, and for any other program that writes `/lowcmd`."""

    def __init__(self, node: BaseNode, low_cmd: type) -> None:
        self._node, self._low_cmd, self._api = node, low_cmd, foreign_messages("unitree_api")
        self._switcher, self._sport = (
            node.create_publisher(self._api.Request, f"/api/{name}/request", 10)
            for name in ("motion_switcher", "sport")
        )
        node.create_subscription(
            self._api.Response,
            "/api/motion_switcher/response",
            self._on_response,
            qos_profile_sensor_data,
        )
        self._mode: str | None = None
        self._traffic: Any = None
        self._is_ours = False
        self._quiet_at = self._asked_at = self._traffic_at = -math.inf
        self._told_at: float | None = None  # to lie down
        self._joints: Joints | None = None  # if any have come since the last question
        self._chains, self._height = chains_of(node.robot), math.nan

    def sensed(self, joints: Joints) -> None:
        self._joints = joints

    def release(self) -> str:
        """Have sport mode lay the robot down, and give up control once the joints show that."""
        if self._mode is None:
            raise InputError("no motion switcher has answered, so there is nothing to release")
        if self._mode:
            self._ask(self._sport, _STAND_DOWN)
            self._told_at = self._asked_at = time.monotonic()
        return "the robot lies down, and is released once it is seen to lie" if self._mode else ""

    def fault(self, is_heard: bool) -> str:
        """Why we must not drive, or "". Call this often; `is_heard` says if states arrive."""
        now = time.monotonic()
        if now > self._asked_at + _QUESTION_S:
            self._asked_at = now
            if not self._mode:
                self._told_at = None
            elif self._told_at and now < self._told_at + _RELEASING_S and self._is_lying():
                self._ask(self._switcher, _RELEASE_MODE)
            self._joints = None
            self._ask(self._switcher, _CHECK_MODE)
        fault = self._fault(now, is_heard)
        self._is_ours = not fault
        # Listening to our own commands would cost as much as sending them.
        if self._is_ours and self._traffic:
            self._node.destroy_subscription(self._traffic)
            self._traffic = None
        elif fault and not self._traffic:
            self._quiet_at = now + _QUIET_S
            self._traffic = self._node.create_subscription(
                self._low_cmd, "/lowcmd", self._on_traffic, qos_profile_sensor_data, raw=True
            )
        return fault

    def _is_lying(self) -> bool:
        """Whether every leg is folded and still. Released any sooner, the robot would drop."""
        if self._joints is None:
            self._height = math.nan
            return False
        legs = zip(self._chains, self._joints.positions.reshape(4, 3), strict=True)
        lowest_foot_m = min(chain.foot(angles)[2] for chain, angles in legs)
        self._height = lowest_foot_m / self._node.robot.stand_feet[:, 2].mean()
        return bool(self._height < _LYING and abs(self._joints.velocities).max() < _STILL_RAD_S)

    def _fault(self, now: float, is_heard: bool) -> str:
        if self._mode and self._told_at and now > self._told_at + _RELEASING_S:
            seen = f"its legs are at {self._height:.0%} of their standing height"
            return (
                f"sport mode ({self._mode}) is not released: "
                f"{'no joints were heard' if math.isnan(self._height) else seen}. "
                "Lay it down by the remote, and call release_sport_mode again"
            )
        if self._mode:
            return f"sport mode ({self._mode}) drives the robot: call release_sport_mode"
        if self._is_ours:
            return ""
        if not is_heard:
            self._quiet_at = now + _QUIET_S
            return "no LowState has come from the robot"
        if now < self._traffic_at + _QUIET_S:
            return "another program writes /lowcmd"
        if self._mode is None and self._switcher.get_subscription_count():
            return "the motion switcher has not said whether sport mode is on"
        is_early = now < self._quiet_at or not self._traffic
        return "listening whether another program writes /lowcmd" if is_early else ""

    def _on_traffic(self, _: bytes) -> None:
        self._traffic_at = time.monotonic()

    def _ask(self, publisher: Any, api_id: int) -> None:
        request = self._api.Request(parameter="{}")
        request.header.identity.id, request.header.identity.api_id = time.monotonic_ns(), api_id
        publisher.publish(request)

    def _on_response(self, message: Any) -> None:
        if message.header.identity.api_id == _CHECK_MODE and message.header.status.code == 0:
            try:
                self._mode = str(json.loads(message.data)["name"])
            except (ValueError, KeyError, TypeError):
                self._mode = None
