"""Recording a simulation as a GIF or an MP4 file, with no display."""

import os
import shutil
import sys
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from msddp_mpc.errors import InputError, SetupError
from msddp_mpc.locations import local_path
from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.sim.graphics.child import Child, pose_of, scene_of
from msddp_mpc.sim.plants.plant import Plant

WIDTH_RANGE = (64, 3840)
_FORMATS = {".gif": (480, 25), ".mp4": (960, 50)}  # width, frames a second
_FINISH_TIMEOUT_S = 600.0


class Video(AbstractContextManager["Video"]):
    """Films a plant in simulated time. Call `update` every tick; closing completes the file."""

    def __init__(
        self, plant: Plant, path: str | os.PathLike[str], width: int | None = None
    ) -> None:
        self._path = local_path(path)
        suffix = self._path.suffix.lower()
        if suffix not in _FORMATS:
            raise InputError(f"video {path}: the name must end in {' or '.join(_FORMATS)}")
        default_width, rate_hz = _FORMATS[suffix]
        width = default_width if width is None else width
        if not WIDTH_RANGE[0] <= width <= WIDTH_RANGE[1]:
            raise InputError(f"the video's width is {width}; it must be within {WIDTH_RANGE}")
        options = {
            "path": str(self._path),
            "width": width // 2 * 2,  # H.264 needs even sizes
            "height": width * 9 // 32 * 2,
            "rate_hz": rate_hz,
            "ffmpeg": _find_ffmpeg() if suffix == ".mp4" else None,
        }
        self._ticks_per_frame = round(1 / (rate_hz * TICK_S))
        self._ticks = 0
        _claim(self._path)
        try:
            self._child: Child | None = _start_recorder(plant, options)
        except BaseException:
            self._path.unlink()
            raise
        self._plant = plant
        self._child.send(pose_of(plant))

    def update(self) -> None:
        """Count a tick, and draw a frame if one is due."""
        self._ticks += 1
        if (
            self._child
            and self._ticks % self._ticks_per_frame == 0
            and not self._child.send(pose_of(self._plant))
        ):
            self.close()

    def close(self) -> None:
        """Wait for the last frames to be written."""
        child, self._child = self._child, None
        if child and (failure := child.finish(_FINISH_TIMEOUT_S)):
            raise SetupError(f"video {self._path} could not be completed: {failure}")

    def __exit__(self, *_: object) -> None:
        self.close()


def _claim(path: Path) -> None:
    try:
        path.touch(exist_ok=path.is_file() and not path.stat().st_size)
    except FileExistsError:
        raise InputError(f"video {path} exists already; remove it or choose another name") from None
    except OSError as error:
        raise InputError(f"video {path}: {error.strerror}") from None


def _find_ffmpeg() -> str:
    if found := shutil.which("ffmpeg"):
        return found
    try:
        import imageio_ffmpeg

        return str(imageio_ffmpeg.get_ffmpeg_exe())
    except (ImportError, RuntimeError):
        raise SetupError(
            "an MP4 video needs ffmpeg: pip install imageio-ffmpeg, or ask for a .gif"
        ) from None


def _start_recorder(plant: Plant, options: dict[str, Any]) -> Child:
    libraries = ["egl", "osmesa", "glfw"] if sys.platform == "linux" else ["glfw"]
    if chosen := os.environ.get("MUJOCO_GL"):
        libraries = [chosen]
    failures = ""
    for library in libraries:
        child = Child("recorder", {"scene": scene_of(plant), **options}, {"MUJOCO_GL": library})
        if child.is_ready:
            return child
        failures += f"\n  MUJOCO_GL={library}: {child.finish(timeout_s=5)}"
    raise SetupError(
        "a video needs OpenGL, and none works here. On Debian or Ubuntu: "
        f"sudo apt install libosmesa6{failures}"
    )
