"""Every use of rclpy's private parts. Check this file when moving to another release of ROS."""

from collections.abc import Callable
from functools import partial
from typing import Any


def parameter_overrides(node: Any) -> dict[str, Any]:
    """The node's own dict of the Parameters that it was started with, by name."""
    return node._parameter_overrides


def ignore_clock_topic(node: Any) -> None:
    """Keep a node from subscribing to `/clock`, even with `use_sim_time`."""
    node._time_source.detach_node()


def wrap_service(service: Any, wrapper: Callable[..., Any]) -> None:
    """Have `wrapper(original, request, response)` answer one of the services that rclpy made."""
    service.callback = partial(wrapper, service.callback)


def refuse_invalid_transitions(node: Any) -> None:
    """Refuse a lifecycle transition whose id is not valid. rclpy would end the node instead."""

    def guarded(change: Any, request: Any, response: Any) -> Any:
        asked, possible = request.transition, node._state_machine.available_transitions
        if asked.label or asked.id in [transition[0] for transition in possible]:
            return change(request, response)
        state = node._state_machine.current_state[1]
        node.get_logger().warning(f"transition {asked.id} refused: the node is {state}")
        return response

    wrap_service(node._service_change_state, guarded)


def take_messages(subscription: Any) -> list[tuple[bytes, dict[str, Any]]]:
    """Empty a subscription's queue: each serialized message with its metadata, oldest first."""
    messages = []
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, True):
            messages.append(taken)
    return messages


class Parking:
    """Hides a subscription from its node's executor. Its messages wait in its queue."""

    def __init__(self, node: Any, subscription: Any) -> None:
        self._node, self.subscription, self.is_parked = node, subscription, False

    def park(self, parked: bool = True) -> None:
        if parked != self.is_parked:
            self.is_parked, known = parked, self._node._subscriptions
            (known.remove if parked else known.append)(self.subscription)
            self._node._wake_executor()
