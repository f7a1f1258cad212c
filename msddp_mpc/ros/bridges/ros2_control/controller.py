"""Finds out whether a ros2_control controller is there, is active, and can take our commands."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.exceptions import InvalidServiceNameException

from msddp_mpc.errors import InputError, SetupError
from msddp_mpc.ros.bridges.ros2_control.wire import LOOP_INTERFACES, EffortWriter, GpioWriter
from msddp_mpc.ros.generator import foreign_messages
from msddp_mpc.ros.nodes.base import LATCHED, STEADY, BaseNode

_QUESTION_PERIOD_S = 0.25
_DISCOVERY_S = 2.0
_ABSENT = "it has not answered; is it loaded?"


class ControllerWatch:
    """Polls a controller. Calls `tell("", make_writer)` if usable, else `tell(fault, None)`."""

    def __init__(
        self,
        node: BaseNode,
        name: str,
        tell: Callable[[str, Any], None],
        joints: tuple[str, ...],
        has_loop: bool = False,
    ) -> None:
        self._tell, self._joints, self._has_loop = tell, joints, has_loop
        try:
            self._client = node.create_client(GetParameters, f"{name}/get_parameters")
        except InvalidServiceNameException:
            raise InputError(f"parameter controller is {name!r}: no ROS name") from None
        folder, slash, self._name = name.rpartition("/")
        self._state = self._mismatch = ""
        self._make_writer: Any = None
        self._question: Any = None
        self._node, self._activity_topic = node, f"{folder}{slash}controller_manager/activity"
        self._awaits_activity = True
        self._absent_at = time.monotonic() + _DISCOVERY_S
        # Asked again and again, since the controller can be reloaded with other joints.
        node.create_timer(_QUESTION_PERIOD_S, self._ask, clock=STEADY)

    def _follow_activity(self) -> None:
        """Subscribe to controller states. Their messages may need building, so not at the start."""
        node, self._awaits_activity = self._node, False
        try:
            activity = foreign_messages("controller_manager_msgs").ControllerManagerActivity
            node.create_subscription(activity, self._activity_topic, self._on_activity, LATCHED)
        except (AttributeError, SetupError) as error:
            node.get_logger().warning(f"an inactive controller will not be noticed: {error}")

    def _on_activity(self, message: Any) -> None:
        labels = {each.name: each.state.label for each in message.controllers}
        label = labels.get(self._name, "not loaded")
        self._state = "" if label == "active" else f"it is {label}"
        self._judge()

    def _ask(self) -> None:
        topic = self._node.resolve_topic_name(self._activity_topic)
        if self._awaits_activity and self._node.count_publishers(topic):
            self._follow_activity()
        if self._question is not None and not self._question.done():
            self._client.remove_pending_request(self._question)
        self._question = None
        if self._client.service_is_ready():
            names = ["joints", "interface_name"]
            if self._has_loop:
                names = [f"command_interfaces.{joint}.interfaces" for joint in self._joints]
            self._question = self._client.call_async(GetParameters.Request(names=names))
            self._question.add_done_callback(self._on_answer)
        elif self._make_writer or time.monotonic() > self._absent_at:
            self._mismatch = _ABSENT
            self._judge()

    def _on_answer(self, future: Any) -> None:
        match = _match_gpios if self._has_loop else _match_efforts
        try:
            self._mismatch, self._make_writer = "", match(future.result().values, self._joints)
        except InputError as error:
            self._mismatch = str(error)
        self._judge()

    def _judge(self) -> None:
        if fault := self._state or self._mismatch:
            self._tell(fault, None)
        elif self._make_writer:
            self._tell("", self._make_writer)


def _match_efforts(values: Sequence[Any], ours: tuple[str, ...]) -> Any:
    names = list(values[0].string_array_value) if len(values) == 2 else []
    if not names:
        raise InputError(
            "it has no parameters `joints` and `interface_name`. "
            "For a GpioCommandController, set low_level.motor_loop"
        )
    if (interface := values[1].string_value) != "effort":
        raise InputError(f"its interface_name is {interface!r}, and must be 'effort'")
    if sorted(names) != sorted(ours):
        odd = ", ".join(sorted(set(names) ^ set(ours))) or "one that is named twice"
        raise InputError(f"its joints must be the robot's {len(ours)}, and differ in {odd}")
    return partial(EffortWriter, [ours.index(name) for name in names])


def _match_gpios(values: Sequence[Any], ours: tuple[str, ...]) -> Any:
    if len(values) != len(ours):
        raise InputError(
            "with low_level.motor_loop it must be a GpioCommandController whose `gpios` are the "
            "robot's twelve joints"
        )
    interfaces = []
    for joint, value in zip(ours, values, strict=True):
        has = list(value.string_array_value)
        found = [[name for name in names if name in has] for names in LOOP_INTERFACES]
        if [] in found:
            lacks = " or ".join(LOOP_INTERFACES[found.index([])])
            raise InputError(f"its {joint} has the interfaces {has}, but no {lacks}")
        interfaces.append([names[0] for names in found])
    return partial(GpioWriter, ours, interfaces)
