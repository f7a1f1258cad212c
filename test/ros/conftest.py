import pytest
from harness import Domain, simulation


@pytest.fixture
def domain(tmp_path):
    with Domain(tmp_path) as domain:
        yield domain


@pytest.fixture
def trotting(domain):
    """A simulated robot that trots at 0.5 m/s."""
    robot = domain.robot(*simulation().values())
    robot.drive(0.5)
    robot.wait_for_mode("active")
    robot.wait(lambda: robot.speed_over(0.3) > 0.4, "the trot")
    return robot
