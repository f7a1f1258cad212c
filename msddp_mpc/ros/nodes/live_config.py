"""The configuration as ROS parameters that change while the robot runs."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.exceptions import ParameterException
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from msddp_mpc.basics import Strict
from msddp_mpc.errors import InputError
from msddp_mpc.ros.internals import wrap_service
from msddp_mpc.ros.nodes.parameters import describe, given_values, plain
from msddp_mpc.settings.keys import (
    VARIANTS,
    flatten,
    parameters,
    term_parameters,
    variant_values,
    with_changes,
)

_VARIANT = (
    f"Solver variant: {', '.join(VARIANTS)} or a YAML file. Sets solver.*, and is empty "
    "once any of its values has been changed"
)
_SHARED = "shared_parameters"


def _latched(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class LiveConfig:
    """Declares some sections of the configuration, and hands each valid change to `apply`.

    The nodes tell each other their sections' values, since each may use those of any other.
    """

    def __init__(
        self, node: Any, config: Strict, sections: Sequence[str], apply: Callable[[Any], None]
    ) -> None:
        self._node, self._config, self._apply = node, config, apply
        self._leaves = {
            leaf.key: leaf
            for leaf in (*parameters(type(config)), *term_parameters(config))
            if leaf.key.split(".")[0] in sections
        }
        values = flatten(config)
        declared = [(key, values[key], self._describe(key)) for key in self._leaves]
        self._given = given_values(node)
        self._variant: dict[str, Any] = {}  # the values that the parameter `variant` stands for
        if "solver" in sections:
            name = self._given.get("variant", "")
            self._variant = _values_of(name)
            holds = _is_within(self._variant, values)
            declared.append(("variant", name if holds else "", describe(str, _VARIANT)))
        node.declare_parameters("", declared, ignore_override=True)
        node.add_pre_set_parameters_callback(self._complete)
        node.add_on_set_parameters_callback(self._on_set)
        self._take_requests_whole()
        if sections:
            self._publisher = node.create_publisher(String, _SHARED, _latched(1))
            self._share()
        node.create_subscription(String, _SHARED, self._on_shared, _latched(10))

    def set(self, values: Mapping[str, Any]) -> None:
        """Change parameters from within the node. Raises InputError if they are refused."""
        asked = [Parameter(key, value=value) for key, value in values.items()]
        result = self._node.set_parameters_atomically(asked)
        if not result.successful:
            raise InputError(result.reason)

    def _describe(self, key: str) -> ParameterDescriptor:
        leaf = self._leaves[key]
        limits = (leaf.minimum, leaf.maximum, leaf.choices)
        descriptor = describe(leaf.type, leaf.description, leaf.read_only, *limits)
        descriptor.dynamic_typing = leaf.default is None
        return descriptor

    def _complete(self, parameters: list[Parameter]) -> list[Parameter]:
        """Show what the change amounts to: a variant's values, and 100.0 for 100."""
        asked = {parameter.name: parameter for parameter in parameters}
        try:
            after = flatten(with_changes(self._config, self._changes(asked)))
        except InputError:
            return [self._as_declared(parameter) for parameter in parameters]  # refused later
        before = flatten(self._config)
        keys = [key for key in self._leaves if key in asked or after[key] != before[key]]
        shown = {key: Parameter(key, value=after[key]) for key in keys}
        variant = self._variant
        if "variant" in asked:
            variant = _values_of(asked["variant"].value)
        if not _is_within(variant, after):
            shown["variant"] = Parameter("variant", value="")
        return list((asked | shown).values())

    def _as_declared(self, parameter: Parameter) -> Parameter:
        leaf = self._leaves.get(parameter.name)
        if leaf and leaf.type is float and type(parameter.value) is int:
            return Parameter(parameter.name, value=float(parameter.value))
        return parameter

    def _changes(self, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
        ours = (name for name in parameters if name in self._leaves or name == "variant")
        return {name: plain(parameters[name].value) for name in ours}

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        if changes := self._changes({parameter.name: parameter for parameter in parameters}):
            try:
                config = with_changes(self._config, changes)
                self._refuse_others(config)
                self._apply(config)
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            self._config = config
            if "variant" in changes:
                self._variant = _values_of(changes["variant"])
            self._share()
        return SetParametersResult(successful=True)

    def _refuse_others(self, config: Strict) -> None:
        before = flatten(self._config)
        for key, value in flatten(config).items():
            if key not in self._leaves and value != before[key]:
                raise InputError(f"the variant sets {key}, which is another node's parameter")

    def _take_requests_whole(self) -> None:
        """`ros2 param load` sets values one by one, though some are valid only together."""
        node = self._node
        (service,) = (each for each in node.services if each.srv_name.endswith("/set_parameters"))

        def whole(one_by_one: Any, request: Any, response: Any) -> Any:
            asked = [Parameter.from_parameter_msg(each) for each in request.parameters]
            live = [each for each in asked if self._is_live(each.name)]
            try:
                accepted = len(live) > 1 and node.set_parameters_atomically(live).successful
            except ParameterException:
                accepted = False
            for each, message in zip(asked, request.parameters, strict=True):
                if (accepted and each in live) or self._is_as_it_was(each):
                    response.results.append(SetParametersResult(successful=True))
                else:
                    one_by_one(type(request)(parameters=[message]), response)
            return response

        wrap_service(service, whole)

    def _is_live(self, name: str) -> bool:
        node = self._node
        return bool(node.has_parameter(name) and not node.describe_parameter(name).read_only)

    def _is_as_it_was(self, asked: Parameter) -> bool:
        node = self._node
        is_fixed = node.has_parameter(asked.name) and not self._is_live(asked.name)
        return bool(is_fixed and node.get_parameter(asked.name).value == asked.value)

    def _share(self) -> None:
        values = flatten(self._config)
        live = {key: values[key] for key, leaf in self._leaves.items() if not leaf.read_only}
        self._publisher.publish(String(data=json.dumps(live)))

    def _on_shared(self, message: Any) -> None:
        log, ours = self._node.get_logger(), flatten(self._config)
        try:
            theirs = dict(json.loads(message.data))
            others = (key for key in ours if key in theirs and key not in self._leaves)
            changes = {key: theirs[key] for key in others if theirs[key] != ours[key]}
            for key in changes.keys() & self._given.keys():
                log.warning(
                    f"{key} was given to this node as {self._given[key]!r}, but the node that it "
                    f"belongs to has {changes[key]!r}, which counts"
                )
            self._given = {key: value for key, value in self._given.items() if key not in theirs}
            if changes:
                config = with_changes(self._config, changes, _SHARED)
                self._apply(config)
                self._config = config
        except (ValueError, TypeError) as error:
            log.warning(f"{_SHARED} is ignored: {error}")


def _values_of(variant: Any) -> dict[str, Any]:
    return variant_values(variant) if variant else {}


def _is_within(values: Mapping[str, Any], whole: Mapping[str, Any]) -> bool:
    return all(whole.get(key, value) == value for key, value in values.items())
