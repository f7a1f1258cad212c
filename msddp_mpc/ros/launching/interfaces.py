"""Builds our messages on first use, for a checkout or a pip install. colcon builds its own."""

import importlib
import sys
from functools import cache
from pathlib import Path

import msddp_mpc
from msddp_mpc.errors import SetupError
from msddp_mpc.paths import data_path
from msddp_mpc.ros.generator import WHEEL_FIX, built, foreign_messages, load_libraries

_SOURCES = ("CMakeLists.txt", "package.xml", WHEEL_FIX, "msg/*.msg", "srv/*.srv", "launch/*.py")


def replace_module(name: str) -> None:
    """Put the generated package `name` in the place of the module that is being imported."""
    folder = str(prefix() / "python" / "msddp_mpc")
    if folder not in msddp_mpc.__path__:
        load_libraries(prefix())
        msddp_mpc.__path__.insert(0, folder)
    del sys.modules[name]
    importlib.import_module(name)


@cache
def prefix() -> Path:
    """An ament prefix with the messages and launch files."""
    root = data_path(".")
    paths = (path for pattern in _SOURCES for path in root.glob(pattern))
    sources = {str(path.relative_to(root)): path.read_bytes() for path in paths}
    return built(sources, "the ROS messages")


if __name__ == "__main__":
    try:
        foreign_messages("tf2_msgs")  # every simulation needs them
        print(prefix())
    except SetupError:
        raise SystemExit(2) from None
