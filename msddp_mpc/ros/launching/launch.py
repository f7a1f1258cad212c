"""What the launch files do. It runs in the Python of `ros2`, so it imports none of our libraries.

`plan`, in a Python that has them, checks the files and says what to start.
"""

import atexit
import json
import shutil
import subprocess
import tempfile
from functools import partial
from typing import Any

from msddp_mpc.errors import InputError
from msddp_mpc.ros.launching.arguments import ARGUMENTS
from msddp_mpc.ros.launching.interpreter import find_python
from msddp_mpc.ros.support import check_ros


def describe(which: str) -> Any:
    """The LaunchDescription of "sim" or "robot"."""
    from launch.actions import DeclareLaunchArgument, OpaqueFunction

    from launch import LaunchDescription

    declarations = [
        DeclareLaunchArgument(
            a.name, default_value=a.default, description=a.description, choices=a.choices
        )
        for a in ARGUMENTS[which]
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=partial(_actions, which))])


def ask_for_plan(which: str, configurations: dict[str, Any]) -> dict[str, Any]:
    """Run `plan` on launch's configurations: our arguments, and what a parent file has set."""
    folder = tempfile.mkdtemp(prefix="msddp_mpc-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    request = {
        "which": which,
        "arguments": {a.name: configurations.get(a.name, a.default) for a in ARGUMENTS[which]},
        "pushed_namespace": configurations.get("ros_namespace") or "",
        "inherited": configurations.get("global_params") or [],
        "folder": folder,
    }
    done = subprocess.run(
        [find_python(), "-m", "msddp_mpc.ros.launching.plan"],
        input=json.dumps(request, default=str),
        stdout=subprocess.PIPE,
        text=True,
    )
    answer = json.loads(done.stdout.splitlines()[-1]) if done.stdout else {}
    if "processes" not in answer:
        raise InputError(answer.get("error", "planning the launch failed: see above"))
    return dict(answer)


def _actions(which: str, context: Any) -> list[Any]:
    from launch.actions import SetEnvironmentVariable, UnsetEnvironmentVariable

    check_ros()
    plan = ask_for_plan(which, context.launch_configurations)
    environment = [
        UnsetEnvironmentVariable(name) if value is None else SetEnvironmentVariable(name, value)
        for name, value in plan["environment"].items()
    ]
    return [*environment, *(_process(**row) for row in plan["processes"])]


def _process(ends_launch: str = "", remappings: Any = (), **keys: Any) -> Any:
    from launch.actions import ExecuteProcess, Shutdown
    from launch_ros.actions import Node

    def on_exit(event: Any, context: Any) -> Any:
        if context.is_shutdown or not ends_the_launch(ends_launch, event.returncode):
            return None
        return Shutdown(reason=f"{event.process_name} ended with code {event.returncode}")

    if "cmd" in keys:
        return ExecuteProcess(output="screen", on_exit=on_exit, **keys)
    return Node(output="screen", on_exit=on_exit, remappings=list(map(tuple, remappings)), **keys)


def ends_the_launch(rule: str, code: int) -> bool:
    """Whether an exit code ends the launch, by a process's `ends_launch`. 2 is bad input."""
    return {"always": True, "on_failure": code != 0, "on_bad_input": code == 2}.get(rule, False)
