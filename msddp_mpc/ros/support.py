"""Says what to do about a ROS 2 that the nodes cannot run on."""

import os
import sys
from pathlib import Path

from msddp_mpc.errors import SetupError

_TOO_OLD = ("dashing", "eloquent", "foxy", "galactic", "humble", "iron")
_DOCS = "see docs/install.md"


def check_ros() -> None:
    """Raise SetupError before rclpy would fail with a traceback, or end the process."""
    if (distro := os.environ.get("ROS_DISTRO", "")) in _TOO_OLD:
        raise SetupError(
            f"ROS 2 {distro.title()} is sourced, but the nodes need Jazzy or later. Use a shell "
            f"that has not sourced it and install the extra `ros`, or use the container; {_DOCS}"
        )
    middleware = os.environ.get("RMW_IMPLEMENTATION", "")
    if middleware and middleware not in (installed := _middlewares()) and installed:
        package = f"ros-{distro or 'jazzy'}-{middleware.replace('_', '-')}"
        raise SetupError(
            f"RMW_IMPLEMENTATION is {middleware[:80]!r}, but only {', '.join(installed)} is "
            f"installed. Unset it, or install {package[:80]} with apt. The ROS wheels from PyPI "
            f"cannot load another: use a colcon workspace or the container; {_DOCS}"
        )


def _middlewares() -> list[str]:
    variables = (os.environ.get(name, "") for name in ("AMENT_PREFIX_PATH", "LD_LIBRARY_PATH"))
    places = [Path(each) for text in variables for each in text.split(os.pathsep) if each]
    folders = [Path(sys.prefix, "lib"), *places, *(place / "lib" for place in places)]
    names = {path.stem[3:] for folder in folders for path in folder.glob("librmw_*.so")}
    helpers = ("rmw_implementation", "rmw_dds_common", "rmw_security", "rmw_test")
    return sorted(name for name in names if not name.startswith(helpers) and "shared" not in name)
