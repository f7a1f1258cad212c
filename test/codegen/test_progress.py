"""The first start's progress bar."""

import logging
import re
import subprocess
import sys

from msddp_mpc.codegen import progress
from msddp_mpc.codegen.cache import load_library
from msddp_mpc.codegen.compiler import Unit


def test_several_builds_share_one_bar_that_only_grows(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("MSDDP_MPC_CACHE", str(tmp_path))
    monkeypatch.setattr(progress, "PERIOD_S", 0.002)
    shares, reached = {"cached": 1, "small": 1, "large": 2}, []
    with caplog.at_level(logging.WARNING), progress.building("it", shares) as bar:
        for part in ("small", "unnamed", "large"):
            with progress.building("an inner part", {part: 1}):
                load_library(part, lambda: [Unit("int a;"), Unit("int b;")], part)
            reached.append(bar.fraction)
    assert reached == [0.5, 0.5, 1.0]
    shown = [int(each) for each in re.findall(r"Compiling it, once: \[[#-]+\] (\d+)%", caplog.text)]
    assert len(shown) == len(caplog.records) > 0 and shown == sorted(shown)


def test_a_process_knows_while_its_sibling_compiles():
    start = [sys.executable, "-c"]
    imports = "from msddp_mpc.codegen.progress import *\n"
    build = "with building('it', {}) as bar: bar.begin(''); print(flush=True); input()"
    ask = [*start, imports + "print(is_sibling_building())"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*start, imports + build], **pipes) as builder:
        builder.stdout.readline()
        during = subprocess.check_output(ask)
        builder.communicate(b"\n")
    assert (during, subprocess.check_output(ask)) == (b"True\n", b"False\n")
