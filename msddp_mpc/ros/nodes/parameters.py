"""The parameters that a node starts with."""

from array import array
from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.exceptions import ParameterException
from rclpy.parameter import Parameter

from msddp_mpc.errors import InputError
from msddp_mpc.robot import Robot, load_robot
from msddp_mpc.ros.internals import parameter_overrides
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.config_files import ConfigFile, is_meant_for_us, read_config_file
from msddp_mpc.settings.sources import Layer, apply_layers, layers


def declare_fixed(node: Any, name: str, default: Any, description: str, **limits: Any) -> Any:
    """Declare a read-only parameter and return its value. `limits` are those of `describe`."""
    descriptor = describe(type(default), description, read_only=True, **limits)
    given = parameter_overrides(node).get(name)
    if given and type(default) is float and type(given.value) is int:
        parameter_overrides(node)[name] = Parameter(name, value=float(given.value))
    try:
        value = node.declare_parameter(name, default, descriptor).value
    except ParameterException as error:
        raise InputError(f"parameter {name}: {error}") from None
    if "choices" in limits and value not in limits["choices"]:
        raise InputError(f"parameter {name} is {value!r}: {descriptor.additional_constraints}")
    return value


def describe(
    kind: type,
    description: str,
    read_only: bool = False,
    minimum: float | None = None,
    maximum: float | None = None,
    choices: Sequence[Any] = (),
) -> ParameterDescriptor:
    """A parameter's descriptor: the text that ROS's tools show, and the range that they check."""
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


def plain(value: Any) -> Any:
    """A parameter's value, with rclpy's arrays turned into lists."""
    return list(value) if isinstance(value, array) else value


def given_values(node: Any) -> dict[str, Any]:
    """The values on the node's command line and in its parameter files."""
    return {name: plain(given.value) for name, given in parameter_overrides(node).items()}


def start_values(node: Any) -> tuple[ConfigFile, Layer]:
    """A node's config file, whose values for it become parameters, and its other parameters."""
    file = declare_fixed(node, "config", "", "YAML file with the starting values of parameters.")
    content = read_config_file(file, node.get_namespace()) if file else ConfigFile()
    given = given_values(node)
    for key, value in content.of_node(node.get_name()).items():
        parameter_overrides(node).setdefault(key, Parameter(key, value=value))
        if key not in given and node.has_parameter(key):  # use_sim_time
            node.set_parameters([parameter_overrides(node)[key]])
    # A parent launch file may give every node the parameters of others.
    values = {key: value for key, value in given.items() if "." in key and is_meant_for_us(key)}
    return content, ("parameters", values)


def start_config(node: Any) -> tuple[Robot, Config, ConfigFile]:
    """Load a node's robot and configuration: the variant, the config file, then parameters."""
    content, given = start_values(node)
    name = declare_fixed(node, "robot", content.robot or "mini_cheetah", "Robot name or URDF file.")
    robot = load_robot(name)
    from_files = layers(given_values(node).get("variant"), content, robot=robot)
    return robot, apply_layers(Config(), [*from_files, given]), content
