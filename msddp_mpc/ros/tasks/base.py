"""What a task's nodes share: they load the task in place of a quadruped."""

from typing import Any

from msddp_mpc.messages.topics import TASK_TOPICS
from msddp_mpc.mpc.task_controller import configured
from msddp_mpc.ros.nodes.base import BaseNode
from msddp_mpc.ros.nodes.parameters import given_values, start_values
from msddp_mpc.ros.nodes.recorder import RecorderNode
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.settings.config_files import ConfigFile
from msddp_mpc.settings.keys import flatten
from msddp_mpc.settings.sources import layers
from msddp_mpc.tasks.catalog import SHIPPED, load_task


class TaskNode(BaseNode):
    """A node with a `task`, which the user has called `task_name`."""

    config: Any  # a TaskConfig

    def load(self) -> tuple[str, ConfigFile]:
        content, given = start_values(self)
        self.task_name = self.fixed(
            "task", "", f"{', '.join(SHIPPED)}, module:NAME or file.py:NAME."
        )
        robot = self.fixed("robot", content.robot or "", "An arm's URDF or xacro file.")
        self.task = load_task(self.task_name, robot, self.fixed("tool", "", "The arm's last link."))
        from_files = layers(given_values(self).get("variant"), content, schema=TaskConfig)
        self.config = configured(self.task, [*from_files, given])
        return self.task_name, content

    def changes_to(self, config: Any) -> dict[str, Any]:
        """The values in which `config` differs from the node's."""
        before = flatten(self.config)
        return {key: value for key, value in flatten(config).items() if value != before.get(key)}


class TaskRecorderNode(RecorderNode, TaskNode):
    topics = TASK_TOPICS
