"""Finds a Python that has our libraries. `ros2` often runs on one that does not."""

import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from msddp_mpc.errors import SetupError

_LIBRARIES = ("casadi", "mujoco", "pinocchio", "pydantic", "rosbags")
# Set by the ROS wheels of one environment, it would keep another's from finding their libraries.
_WHEELS_FLAG = "_ROS_WHEELS_BOOTSTRAP_COMPLETE"


def find_python() -> str:
    """The first Python with our libraries: this one, colcon's, or the one on the path."""
    if all(map(importlib.util.find_spec, _LIBRARIES)):
        return sys.executable
    os.environ.pop(_WHEELS_FLAG, None)
    test = f"import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, {_LIBRARIES})))"
    tried = [sys.executable]
    for python in _candidates():
        if python not in tried and os.access(python, os.X_OK):
            if subprocess.run([python, "-c", test], stderr=subprocess.DEVNULL).returncode == 0:
                return python
            tried.append(python)
    raise SetupError(
        f"{' and '.join(tried)} lack some of {', '.join(_LIBRARIES)}. Activate the virtual "
        "environment that has them, and run colcon build again: see docs/install.md"
    )


def _candidates() -> Iterator[str]:
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (record := Path(prefix, "share/msddp_mpc/python_executable")).is_file():
            yield record.read_text(encoding="utf-8").strip()
    yield shutil.which("python3") or sys.executable


def restart_with_libraries() -> None:
    """For an installed program: start it again in the right Python, if this is not that."""
    try:
        python = find_python()
    except SetupError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    if python != sys.executable:
        os.execv(python, [python, *sys.argv])
