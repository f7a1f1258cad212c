"""The configuration as ROS parameters."""

from array import array
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import ParameterException
from rclpy.parameter import Parameter

from msddp_mpc.control import settings
from msddp_mpc.control.config import Config
from msddp_mpc.errors import InputError
from msddp_mpc.robot import Robot, load_robot

_VARIANT = f"Solver variant: {', '.join(settings.VARIANTS)} or a YAML file. Sets solver.*"


def declare_fixed(node: Any, name: str, default: Any, description: str, **limits: Any) -> Any:
    """Declare a read-only parameter, with `choices` or `minimum` and `maximum`; its value."""
    descriptor = _descriptor(type(default), description, read_only=True, **limits)
    try:
        value = node.declare_parameter(name, default, descriptor).value
    except ParameterException as error:
        raise InputError(f"parameter {name}: {error}") from None
    if "choices" in limits and value not in limits["choices"]:
        raise InputError(f"parameter {name} is {value!r}: {descriptor.additional_constraints}")
    return value


def _descriptor(
    kind: type,
    description: str,
    read_only: bool = False,
    minimum: float | None = None,
    maximum: float | None = None,
    choices: Sequence[Any] = (),
) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=description, read_only=read_only)
    if choices:
        descriptor.additional_constraints = f"one of {', '.join(map(str, choices))}"
    if kind is int and choices:
        minimum, maximum = min(choices), max(choices)
    if minimum is None or maximum is None:
        return descriptor
    if kind is float:
        limits = FloatingPointRange(from_value=float(minimum), to_value=float(maximum))
        descriptor.floating_point_range = [limits]
    elif kind is int:
        descriptor.integer_range = [IntegerRange(from_value=int(minimum), to_value=int(maximum))]
    return descriptor


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, array) else value


def _given(node: Any) -> dict[str, Any]:
    """The values on the node's command line and in its parameter files."""
    return {name: _plain(given.value) for name, given in node._parameter_overrides.items()}


def start_config(node: Any) -> tuple[Robot, Config]:
    """The variant, then the config file, then single parameters. All nodes read all of them."""
    robot = load_robot(declare_fixed(node, "robot", "mini_cheetah", "Robot name or URDF file."))
    file = declare_fixed(node, "config", "", "YAML file with the starting values of parameters.")
    given = _given(node)
    layers = settings.layers(given.get("variant"), file or None, robot=robot)
    values = {key: value for key, value in given.items() if "." in key}
    values = {key: value for key, value in values.items() if not key.startswith("qos_overrides.")}
    return robot, settings.apply_layers(Config(), [*layers, ("parameters", values)])


class LiveConfig:
    """Declares some sections of the configuration, and hands each valid change to `apply`."""

    def __init__(
        self, node: Any, config: Config, sections: Sequence[str], apply: Callable[[Config], None]
    ) -> None:
        self._node, self._config, self._apply = node, config, apply
        self._leaves = {
            leaf.key: leaf for leaf in settings.parameters() if leaf.key.split(".")[0] in sections
        }
        values = settings.flatten(config)
        declared = [(key, values[key], self._describe(key)) for key in self._leaves]
        if "solver" in sections:
            declared.append(
                ("variant", _given(node).get("variant", ""), _descriptor(str, _VARIANT))
            )
        node.declare_parameters("", declared, ignore_override=True)
        node.add_pre_set_parameters_callback(self._complete)
        node.add_on_set_parameters_callback(self._on_set)

    def set(self, key: str, value: Any) -> None:
        """Change a parameter from within the node. Raises InputError if it is refused."""
        result = self._node.set_parameters_atomically([Parameter(key, value=value)])
        if not result.successful:
            raise InputError(result.reason)

    def _describe(self, key: str) -> ParameterDescriptor:
        leaf = self._leaves[key]
        limits = (leaf.minimum, leaf.maximum, leaf.choices)
        descriptor = _descriptor(leaf.type, leaf.description, leaf.read_only, *limits)
        descriptor.dynamic_typing = leaf.default is None
        return descriptor

    def _complete(self, parameters: list[Parameter]) -> list[Parameter]:
        """Show what the change amounts to: a variant's values, and 100.0 for 100."""
        asked = {parameter.name: parameter for parameter in parameters}
        try:
            after = settings.flatten(settings.with_changes(self._config, self._changes(asked)))
        except InputError:
            return [self._as_declared(parameter) for parameter in parameters]  # refused later
        before = settings.flatten(self._config)
        keys = [key for key in self._leaves if key in asked or after[key] != before[key]]
        return list((asked | {key: Parameter(key, value=after[key]) for key in keys}).values())

    def _as_declared(self, parameter: Parameter) -> Parameter:
        leaf = self._leaves.get(parameter.name)
        if leaf and leaf.type is float and type(parameter.value) is int:
            return Parameter(parameter.name, value=float(parameter.value))
        return parameter

    def _changes(self, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
        ours = (name for name in parameters if name in self._leaves or name == "variant")
        return {name: _plain(parameters[name].value) for name in ours}

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        if changes := self._changes({parameter.name: parameter for parameter in parameters}):
            try:
                config = settings.with_changes(self._config, changes)
                self._apply(config)
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            self._config = config
        return SetParametersResult(successful=True)
