"""Only ros/internals.py may use rclpy's private parts."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
INTERNALS = ROOT / "msddp_mpc/ros/internals.py"
NOT_RCLPYS = {"_asdict", "_replace", "_fields", "_exit", "_getframe"}  # the standard library's
NOT_RCLPYS |= {"_frame", "_mpc", "_nu", "_state_bounds"}  # a task's, and its controller's


def private_uses(source):
    """The private names that this code takes from others, or inherits without defining them."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    found = set()
    for node in attributes:
        is_own = node.attr in own and ast.unparse(node.value) == "self"
        is_private = node.attr.startswith("_") and not node.attr.endswith("__") and not is_own
        replaces_callback = node.attr == "callback" and isinstance(node.ctx, ast.Store)
        if is_private or replaces_callback or node.attr in ("handle", "take_message"):
            found.add(node.attr)
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = (f"{getattr(node, 'module', '')}.{each.name}".strip(".") for each in node.names)
            ours = (name for name in names if name.startswith("rclpy"))
            found |= {name for name in ours if "._" in name or ".impl" in name}
    return found - NOT_RCLPYS


def test_no_other_file_uses_rclpys_private_parts():
    folders = ("msddp_mpc/ros", "msddp_mpc/cli", "launch")  # those that can get hold of a node
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    uses = {path: private_uses(path.read_text()) for path in paths}
    assert uses.pop(INTERNALS) >= {"_subscriptions", "_time_source", "callback", "take_message"}
    assert {path: names for path, names in uses.items() if names} == {}


@pytest.mark.parametrize(
    "line",
    [
        "node._parameter_overrides.get(name)",
        "self._time_source.detach_node()",
        "self._node._wake_executor()",
        "subscription.handle.take_message(kind, True)",
        "service.callback = other",
        "from rclpy.impl.implementation_singleton import rclpy_implementation",
        "import rclpy._rclpy_pybind11",
    ],
)
def test_each_kind_of_use_is_found(line):
    assert private_uses(line)
