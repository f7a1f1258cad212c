"""Starting a drawing process, and the lines of JSON that it is sent."""

import contextlib
import json
import os
import select
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from typing import Any

from msddp_mpc.sim.plants.plant import Plant

READY = b"ready\n"
_START_TIMEOUT_S = 60.0


class Child:
    """A process that draws a scene. It ends when its input does, so it cannot be left behind."""

    def __init__(
        self, module: str, options: Mapping[str, Any], environment: Mapping[str, str]
    ) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (closed in `finish`)
        self._process = subprocess.Popen(
            [sys.executable, "-m", f"{__package__}.{module}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            bufsize=0,
            pipesize=4096,  # a few poses, so that a progress bar keeps in step with the drawing
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), **environment},
            start_new_session=True,  # Ctrl-C must not cut a video short
        )
        assert self._process.stdin and self._process.stdout
        self.input, self.output = self._process.stdin, self._process.stdout
        self.send(options)
        self.is_ready = self._wait_until_ready()

    def finish(self, timeout_s: float) -> str | None:
        """Let the process end. If it failed, return the last thing that it said."""
        self.input.close()
        try:
            self._process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        with self.output, self._errors:
            self._errors.seek(0)
            lines = self._errors.read().decode(errors="replace").strip().splitlines()
        if code := self._process.returncode:
            return lines[-1][:300] if lines else f"exit code {code}"
        return None

    def send(self, message: Mapping[str, Any]) -> bool:
        """Tell whether the process is still there."""
        line = json.dumps(message).encode() + b"\n"
        with contextlib.suppress(BrokenPipeError):
            # On a full non-blocking pipe nothing of a short line is written, and it is dropped.
            while line and (written := self.input.write(line)):
                line = line[written:]
            return True
        return False

    def _wait_until_ready(self) -> bool:
        while select.select([self.output], [], [], _START_TIMEOUT_S)[0]:
            if (line := self.output.readline()) in (READY, b""):  # drivers may print first
                return line == READY
        return False


def scene_of(plant: Plant) -> dict[str, Any]:
    world = plant.world.model_dump()
    return {"mjcf": plant.spec.to_xml(), "leg_length": plant.robot.leg_length, "world": world}


def pose_of(plant: Plant) -> dict[str, Any]:
    qpos = plant.data.qpos.tolist()
    return {"time": plant.time, "qpos": qpos, "ground_z": plant.ground_height(*qpos[:2])}


def announce_ready() -> None:
    """Tell the parent, from the child, that drawing works."""
    os.write(sys.stdout.fileno(), READY)
