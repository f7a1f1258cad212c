import sys
from pathlib import Path

import pytest

from msddp_mpc.robot import load_robot

sys.path.append(str(Path(__file__).parents[1] / "ros"))  # for the nodes' harness


@pytest.fixture(scope="session")
def cheetah():
    return load_robot()


@pytest.fixture
def domain(tmp_path):
    pytest.importorskip("rclpy")
    from harness import Domain

    with Domain(tmp_path) as domain:
        yield domain
