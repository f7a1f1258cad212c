"""Settings for every test."""

import os
from pathlib import Path

import pytest

# Tests never talk to another computer, and the nodes' matrices are too small for BLAS threads.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
for name in ("ROS_DOMAIN_ID", "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(name, None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


# Tests in these folders and files run long simulations or ROS nodes. All others are `quick`.
SLOW = (
    *("ros/", "studies/", "cli/test_run_command", "solver/test_portability", "test_examples"),
    *("sim/test_video", "sim/test_loop", "quadruped/test_whole_body", "quadruped/test_terrain"),
    *("quadruped/test_locomotion", "quadruped/test_foreign", "quadruped/test_other_robots"),
    *("quadruped/test_user_terms", "quadruped/test_memory", "quadruped/test_pose_and_recovery"),
    *("quadruped/test_incidents", "quadruped/test_disturbances", "quadruped/test_range_sensors"),
)


def pytest_collection_modifyitems(items):
    for item in items:
        if not item.path.relative_to(Path(__file__).parent).as_posix().startswith(SLOW):
            item.add_marker(pytest.mark.quick)


@pytest.fixture(scope="session")
def cheetah():
    from msddp_mpc.robot import load_robot

    return load_robot()


@pytest.fixture
def domain(tmp_path):
    from harness import Domain

    with Domain(tmp_path) as domain:
        yield domain
