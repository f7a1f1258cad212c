"""From what a user names with `task`, `robot` and `tool` to a task."""

from collections.abc import Mapping
from typing import Any

from msddp_mpc import files
from msddp_mpc.errors import InputError
from msddp_mpc.mpc import Task
from msddp_mpc.mpc.terms import import_named
from msddp_mpc.robot.manipulator import load_manipulator
from msddp_mpc.tasks import acrobot, arm, quadrotor
from msddp_mpc.tasks.manipulation.task import Arm

SHIPPED = ("arm", "quadrotor", "acrobot")


def load_task(name: str, robot: str | None = None, tool: str | None = None) -> Task:
    """A shipped task, or else module:NAME or file.py:NAME, which runs that code."""
    if name == "arm":
        if not robot:
            raise InputError("the task arm needs robot, its URDF or xacro file")
        return arm(robot, tool or None)
    if robot or tool:
        raise InputError(f"robot and tool are for the task arm, but the task is {name!r}")
    if name in SHIPPED:
        return quadrotor() if name == "quadrotor" else acrobot()
    if ":" not in name:
        hint = files.suggest(name, [*SHIPPED, "file.py:NAME", "module:NAME"])
        raise InputError(f"unknown task {name!r:.200}; {hint}")
    task: Task = import_named("task", name, lambda value: isinstance(value, Task) and value, "Task")
    return task


def describe_task(name: str, task: Task) -> dict[str, Any]:
    """What a recording keeps of a task: enough to draw it, and to make a shipped one again."""
    robot = {"urdf": task.robot.urdf, "tool": task.robot.tool} if isinstance(task, Arm) else {}
    controls = {"effort": len(task.joint_names)} if task.joint_names else task.controls
    return {"task": name, "states": task.states, "controls": controls, **robot}


def recorded_task(described: Mapping[str, Any]) -> Task:
    """Only a shipped task is made from a recording. It may be anyone's, and must not run code."""
    name = described["task"]
    if name not in SHIPPED:
        raise InputError(
            f"the bag was recorded with the task {name!r:.200}, and a replay runs only code that "
            "you name: add --task FILE.py:NAME"
        )
    if name == "arm":
        return Arm(load_manipulator(described["urdf"], described["tool"], "the recorded URDF"))
    return load_task(name)
