"""A window on a running simulation, with keys that drive the robot."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from msddp_mpc.errors import SetupError
from msddp_mpc.sim.graphics.child import Child, pose_of, scene_of
from msddp_mpc.sim.plants.plant import Plant

_FRAME_S = 1 / 60
_MAX_CATCH_UP_S = 0.1
_FLIGHT_S = 0.3
# The part of the velocity or the pose that each key changes, and by how much.
_NUDGES = {
    "w": ("vx", 0.1),
    "s": ("vx", -0.1),
    "q": ("vy", 0.1),
    "e": ("vy", -0.1),
    "a": ("yaw_rate", 0.2),
    "d": ("yaw_rate", -0.2),
    "t": ("pitch", 0.05),
    "g": ("pitch", -0.05),
    "h": ("roll", 0.05),
    "f": ("roll", -0.05),
    "v": ("yaw", 0.05),
    "b": ("yaw", -0.05),
    "i": ("height", 0.01),
    "k": ("height", -0.01),
}
_FEATS = {"r": "recover", "l": "barrel_roll"}
_FASTEST = {"vx": 4.0, "vy": 1.0, "yaw_rate": 3.0}
_FARTHEST = {"roll": 0.5, "pitch": 0.5, "yaw": 0.5, "height": 0.2}
_HELP = {
    "W S": "faster, slower",
    "A D": "turn",
    "Q E": "sideways",
    "Space": "stop",
    "J": "jump",
    "L": "barrel roll",
    "T G": "pitch",
    "F H": "roll",
    "V B": "yaw",
    "I K": "higher, lower",
    "0": "normal pose",
    "R": "recover",
    "Mouse": "orbit, zoom",
    "Esc": "quit",
}


class Keyboard:
    """Turns keys into commands, shaped like a scenario's but with no time."""

    def __init__(self, gaits: Sequence[str]) -> None:
        self.gaits = dict(zip("123456789", gaits, strict=False))
        self.velocity, self._pose = dict.fromkeys(_FASTEST, 0.0), dict.fromkeys(_FARTHEST, 0.0)

    def press(self, key: str) -> dict[str, Any] | None:
        """Return what a key asks for, if anything."""
        if key in self.gaits:
            return {"gait": self.gaits[key]}
        if key == "j":
            return {"jump": _FLIGHT_S}
        if key in _FEATS:
            return {_FEATS[key]: True}
        part, nudge = _NUDGES.get(key, ("", 0.0))
        for values, largest, zeroing in (
            (self.velocity, _FASTEST, " "),
            (self._pose, _FARTHEST, "0"),
        ):
            if key == zeroing:
                values.update(dict.fromkeys(values, 0.0))
                return dict(values)
            if part in values:
                values[part] = min(
                    max(round(values[part] + nudge, 3), -largest[part]), largest[part]
                )
                return dict(values)
        return None


class Window(AbstractContextManager[Any]):
    """The drawing process of a viewer. No method but `wait_until` and `close` ever waits."""

    def __init__(self, scene: Mapping[str, Any], help_rows: Mapping[str, str]) -> None:
        self._next_frame, self._wall_minus_plant_s = -math.inf, math.inf
        options = {"help": ["\n".join(help_rows), "\n".join(help_rows.values())[:400]]}
        child = Child("window", {"scene": scene, **options}, {"MUJOCO_GL": "glfw"})
        if not child.is_ready:
            child.finish(timeout_s=5)
            raise SetupError(
                "the viewer needs a display with OpenGL; --video FILE needs no display "
                f"(DISPLAY is {os.environ.get('DISPLAY') or 'not set'})"
            )
        for pipe in (child.input, child.output):
            os.set_blocking(pipe.fileno(), False)
        self._child: Child | None = child

    def exchange(
        self, press: Callable[[str], None], picture: Callable[[], Mapping[str, Any]]
    ) -> bool:
        """If a frame is due, pass on the keys and draw. Returns False once the window is closed."""
        if self._child and (now := time.monotonic()) >= self._next_frame:
            self._next_frame = now + _FRAME_S
            for key in (self._child.output.read(4096) or b"").decode(errors="replace").splitlines():
                press(key)
            if not self._child.send(picture()):
                self.close()
        return self._child is not None

    def wait_until(self, plant_time_s: float) -> None:
        """Sleep while the plant is ahead of the clock on the wall."""
        now = time.monotonic()
        ahead_s = plant_time_s + self._wall_minus_plant_s - now
        if abs(ahead_s) > _MAX_CATCH_UP_S:
            self._wall_minus_plant_s = now - plant_time_s
        elif ahead_s > 0:
            time.sleep(ahead_s)

    def close(self) -> None:
        """Close the window."""
        child, self._child = self._child, None
        if child:
            child.finish(timeout_s=2)

    def __exit__(self, *_: object) -> None:
        self.close()


class Viewer(Window):
    """Shows a quadruped's plant."""

    def __init__(self, plant: Plant, gaits: Sequence[str] = ()) -> None:
        self._plant = plant
        self._keyboard = Keyboard(gaits)
        self._commands: list[dict[str, Any]] = []
        self._message = ""
        super().__init__(scene_of(plant), _HELP | self._keyboard.gaits)

    def update(self) -> bool:
        """Call this every tick. It returns False once the window is closed."""
        return self.exchange(self._press, lambda: pose_of(self._plant) | {"status": self._status()})

    def commands(self) -> list[dict[str, Any]]:
        """Return what the keys have asked for since the last call."""
        commands, self._commands = self._commands, []
        return commands

    def show(self, message: str) -> None:
        """Show a line of text until the next key."""
        self._message = message[:200]

    def wait_for_real_time(self) -> None:
        self.wait_until(self._plant.time)

    def _press(self, key: str) -> None:
        if command := self._keyboard.press(key):
            self._commands.append(command)
            self._message = ""

    def _status(self) -> str:
        keys = "  ".join(f"{part} {value:+.1f}" for part, value in self._keyboard.velocity.items())
        speed = math.hypot(*self._plant.data.qvel[:2])
        return f"{self._plant.time:.1f} s   {speed:.1f} m/s   keys: {keys}   {self._message}"
