"""The process that shows poses in a window, and prints the keys pressed there."""

import json
import sys
import threading
import time
from typing import Any

import glfw
import mujoco

from msddp_mpc.sim.graphics.child import announce_ready
from msddp_mpc.sim.graphics.sketch import Sketch
from msddp_mpc.sim.graphics.stage import Stage

_SIZE = (960, 540)
_DEGREES_PER_PIXEL = 0.3
_KEY_NAMES = {
    glfw.KEY_UP: "w",
    glfw.KEY_DOWN: "s",
    glfw.KEY_LEFT: "a",
    glfw.KEY_RIGHT: "d",
    glfw.KEY_SPACE: " ",
}


class _Window:
    def __init__(self, options: dict[str, Any]) -> None:
        handle = glfw.init() and glfw.create_window(*_SIZE, "msddp_mpc", None, None)
        if not handle:
            sys.exit(1)  # GLFW has said why
        self._handle = handle
        glfw.make_context_current(handle)
        glfw.swap_interval(1)
        scene = options["scene"]
        self._stage = Stage(scene, *_SIZE) if "mjcf" in scene else Sketch(scene, *_SIZE)
        self._help = options["help"]
        self._pose: dict[str, Any] | None = None
        self._cursor = glfw.get_cursor_pos(handle)
        glfw.set_key_callback(handle, self._on_key)
        glfw.set_char_callback(handle, lambda _, code: _report(chr(code).lower().strip()))
        glfw.set_cursor_pos_callback(handle, self._on_cursor)
        glfw.set_scroll_callback(handle, lambda _, __, up: self._stage.orbit(0, 0, 0.9**up))

    def run(self) -> None:
        reader = threading.Thread(target=self._read_poses, daemon=True)
        reader.start()
        while reader.is_alive() and not glfw.window_should_close(self._handle):
            started = time.monotonic()
            if self._pose:
                self._draw(self._pose)
            glfw.poll_events()
            # Resting as long as drawing took leaves the controller its share of a slow machine.
            spent = time.monotonic() - started
            time.sleep(max(spent if spent > 0.025 else 0, 1 / 60 - spent))
        self._stage.context.free()
        glfw.terminate()

    def _read_poses(self) -> None:
        # A file of its own: Python cannot shut down while a thread is reading sys.stdin.
        with open(sys.stdin.fileno(), closefd=False) as lines:
            for line in lines:
                self._pose = json.loads(line)

    def _draw(self, pose: dict[str, Any]) -> None:
        viewport = mujoco.MjrRect(0, 0, *glfw.get_framebuffer_size(self._handle))
        self._stage.draw(pose, viewport)
        for corner, columns in (
            (mujoco.mjtGridPos.mjGRID_TOPLEFT, self._help),
            (mujoco.mjtGridPos.mjGRID_BOTTOMLEFT, (pose["status"], "")),
        ):
            font = mujoco.mjtFont.mjFONT_NORMAL
            mujoco.mjr_overlay(font, corner, viewport, *columns, self._stage.context)
        glfw.swap_buffers(self._handle)

    def _on_key(self, _: object, key: int, __: int, action: int, ___: int) -> None:
        if key == glfw.KEY_ESCAPE:
            glfw.set_window_should_close(self._handle, True)
        elif action != glfw.RELEASE:
            _report(_KEY_NAMES.get(key, ""))

    def _on_cursor(self, _: object, x: float, y: float) -> None:
        if glfw.get_mouse_button(self._handle, glfw.MOUSE_BUTTON_LEFT) == glfw.PRESS:
            left, up = self._cursor[0] - x, self._cursor[1] - y
            self._stage.orbit(_DEGREES_PER_PIXEL * left, _DEGREES_PER_PIXEL * up)
        self._cursor = (x, y)


def _report(key: str) -> None:
    if key and key.isascii():
        print(key, flush=True)


def main() -> None:
    """Read the options and then the poses from standard input."""
    window = _Window(json.loads(sys.stdin.readline()))
    announce_ready()
    window.run()


if __name__ == "__main__":
    main()
