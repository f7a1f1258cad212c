import pytest
from harness import shared, simulation


@pytest.fixture
def trotting(domain):
    """A simulated robot that trots at 0.5 m/s."""
    robot = domain.robot(*shared(simulation()))
    robot.drive(0.5)
    robot.wait_for_mode("active")
    robot.wait(lambda: robot.speed_over(0.3) > 0.4, "the trot")
    return robot
