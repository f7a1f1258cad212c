"""A ROS 2 that the nodes cannot run on."""

import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    "words", [["msddp_mpc.cli", "run", "trot"], ["msddp_mpc.ros.launching.host", "mpc"]]
)
@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("ROS_DISTRO", "foxy", "Foxy is sourced, but the nodes need Jazzy or later"),
        ("ROS_DISTRO", "humble", "Humble is sourced"),
        ("RMW_IMPLEMENTATION", "rmw_absent_cpp", "rmw-absent-cpp with apt"),
    ],
)
def test_it_says_what_to_do(words, variable, value, message):
    environment = os.environ | {variable: value}
    done = subprocess.run(
        [sys.executable, "-m", *words], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr
