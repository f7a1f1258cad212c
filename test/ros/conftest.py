import pytest
from harness import shared, simulation


@pytest.fixture
def trotting(domain, request):
    """A simulated robot that trots at 0.5 m/s. Its parameter "apart" gives each node a process."""
    is_apart = getattr(request, "param", "") == "apart"
    robot = domain.robot(*(simulation().values() if is_apart else shared(simulation())))
    robot.drive(0.5)
    robot.wait_for_mode("active")
    robot.wait(lambda: robot.speed_over(0.3) > 0.4, "the trot")
    return robot
