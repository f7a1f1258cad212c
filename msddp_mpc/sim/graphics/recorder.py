"""The process that turns poses into a GIF or an MP4 file."""

import itertools
import json
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import mujoco
import numpy as np
from PIL import GifImagePlugin, Image

from msddp_mpc.sim.graphics.child import announce_ready
from msddp_mpc.sim.graphics.stage import Stage

_GIF_COLOURS = 64


def main() -> None:
    """Read the options and then the poses from standard input."""
    options = json.loads(sys.stdin.readline())
    size = options["width"], options["height"]
    context = mujoco.GLContext(*size)
    context.make_current()
    stage = Stage(options["scene"], *size)
    mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, stage.context)
    announce_ready()
    (_write_mp4 if options["ffmpeg"] else _write_gif)(_frames(stage, *size), options)
    stage.context.free()
    context.free()


def _frames(stage: Stage, width: int, height: int) -> Iterator[Image.Image]:
    viewport = mujoco.MjrRect(0, 0, width, height)
    pixels = np.empty((height, width, 3), dtype=np.uint8)
    for line in sys.stdin:
        if line.endswith("\n"):  # Ctrl-C may cut the last one
            stage.draw(json.loads(line), viewport)
            mujoco.mjr_readPixels(pixels, None, viewport, stage.context)
            yield Image.fromarray(pixels[::-1])


def _write_gif(frames: Iterator[Image.Image], options: dict[str, Any]) -> None:
    """Write frame by frame with the first one's palette, so that memory does not grow."""
    first = next(frames)
    palette = first.quantize(_GIF_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1)
    with open(options["path"], "wb") as file:
        file.writelines(GifImagePlugin.getheader(palette.copy(), info={"loop": 0})[0])
        for frame in itertools.chain([first], frames):
            indexed = frame.quantize(palette=palette, dither=Image.Dither.NONE)
            file.writelines(GifImagePlugin.getdata(indexed, duration=1000 // options["rate_hz"]))
        file.write(b";")


def _write_mp4(frames: Iterator[Image.Image], options: dict[str, Any]) -> None:
    source = "-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {rate_hz} -i -".format(**options)
    target = "-pix_fmt yuv420p -movflags +faststart -f mp4"
    command = [options["ffmpeg"], "-y", "-v", "error", *source.split(), *target.split()]
    with subprocess.Popen([*command, f"file:{options['path']}"], stdin=subprocess.PIPE) as encoder:
        assert encoder.stdin
        for frame in frames:
            encoder.stdin.write(frame.tobytes())
    if encoder.returncode:
        sys.exit(encoder.returncode)


if __name__ == "__main__":
    main()
