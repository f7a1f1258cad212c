"""Settings for every test."""

import os

import pytest

# Tests never talk to another computer, and the nodes' matrices are too small for BLAS threads.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
for name in ("ROS_DOMAIN_ID", "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(name, None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def cheetah():
    from msddp_mpc.robot import load_robot

    return load_robot()


@pytest.fixture
def domain(tmp_path):
    from harness import Domain

    with Domain(tmp_path) as domain:
        yield domain
