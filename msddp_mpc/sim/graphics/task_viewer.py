"""A window on a task's robot and its plan, with keys that move the target."""

from collections.abc import Callable
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.mpc import Task
from msddp_mpc.settings.terms import TermValues
from msddp_mpc.sim.graphics.viewer import Window
from msddp_mpc.sim.tasks.plants import TaskPlant
from msddp_mpc.tasks.conventions import fields_at, path_field, target_key

_MOVES = {"d": (0, 1), "a": (0, -1), "w": (1, 1), "s": (1, -1), "q": (2, 1), "e": (2, -1)}
_HELP = {"A D": "target's x", "S W": "target's y", "E Q": "target's z"}
_STEP = 0.025  # of the scene's size
_MOST_POINTS = 80  # of a plan, since a picture must fit the pipe in one piece


class TaskViewer(Window):
    """Draws the output `skeleton`, and the plan's path. With no path, it plots the planned states.

    `plan` gives that path, or else the states. `move` takes a new target's position.
    """

    def __init__(
        self,
        task: Task,
        plant: TaskPlant,
        plan: Callable[[], Array | None],
        move: Callable[[list[float]], None],
    ) -> None:
        self._task, self._plant, self._plan, self._move = task, plant, plan, move
        self._point, self._key = path_field(task), target_key(task, "position")
        self._is_free = self._point == "position"  # as opposed to fixed to a base
        skeleton = fields_at(task, 0.0, plant.state).get("skeleton", np.zeros(3)).reshape(-1, 3)
        length = float(np.linalg.norm(np.diff(skeleton, axis=0), axis=1).sum())
        self._size = 4.0 if self._is_free or not length else length
        self._target: Array | None = None
        self._configured: Any = None
        help_rows = (_HELP if self._key else {}) | {"Mouse": "orbit, zoom", "Esc": "quit"}
        super().__init__({"size": self._size}, help_rows)

    def update(self, terms: TermValues) -> bool:
        """Call this every tick. It returns False once the window is closed."""
        if self._key and (target := terms[self._key.split(".")[1]]["target"]) != self._configured:
            self._configured = target
            self._target = np.array(target) if np.any(target) or self._is_free else None
        return self.exchange(self._press, lambda: self._picture(terms))

    def _press(self, key: str) -> None:
        if self._key and key in _MOVES:
            axis, sign = _MOVES[key]
            if self._target is None:
                self._target = self._fields().get(self._point, np.zeros(3)).copy()
            self._target[axis] += sign * _STEP * self._size
            self._move(self._target.tolist())

    def _fields(self) -> dict[str, Array]:
        return fields_at(self._task, self._plant.time, self._plant.state)

    def _picture(self, terms: TermValues) -> dict[str, Any]:
        fields, lines = self._fields(), []
        point = fields.get(self._point, np.zeros(3))
        balls = [("robot", point, 0.02 * self._size)] * bool(self._point)
        if "skeleton" in fields:
            lines.append(("robot", fields["skeleton"].reshape(-1, 3)))
        if (plan := self._plan()) is not None:
            lines += [("plan", line) for line in self._curves(plan, "skeleton" in fields)]
        if self._target is not None:
            balls.append(("target", self._target, 0.025 * self._size))
        for values in terms.values():
            if np.size(values.get("centre", 0)) == 3 and isinstance(
                radius := values.get("radius"), float
            ):
                balls.append(("obstacle", np.array(values["centre"]), radius))
        return {
            "lines": [(kind, _rounded(points)) for kind, points in lines],
            "balls": [(kind, _rounded(centre), radius) for kind, centre, radius in balls],
            "focus": _rounded(
                point if self._is_free else np.array([0, 0, 0.3 * self._size * bool(self._point)])
            ),
            "status": f"{self._plant.time:.1f} s",
        }

    def _curves(self, plan: Array, has_skeleton: bool) -> list[Array]:
        if self._point or has_skeleton:
            rows = plan[:: -(-2 * len(plan) // _MOST_POINTS)]
            if self._point:
                return [rows]
            return [np.array([fields_at(self._task, 0.0, row)["skeleton"][-3:] for row in rows])]
        curves = plan.T[:8]  # over time, from left to right
        curves = curves[:, :: -(-curves.size // _MOST_POINTS)]
        along = self._size * np.linspace(-0.8, 0.8, curves.shape[1])
        return [np.column_stack([along, 0 * along, 2 * np.tanh(curve / 4)]) for curve in curves]


def _rounded(values: Array) -> Any:
    return np.nan_to_num(values).clip(-1e4, 1e4).round(3).tolist()
