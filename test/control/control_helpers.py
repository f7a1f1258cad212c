"""Short ways to write a scenario and run it."""

from functools import cache

from msddp_mpc.control.config import Config
from msddp_mpc.control.settings import with_changes
from msddp_mpc.robot import load_robot
from msddp_mpc.sim.loop import Simulation, run
from msddp_mpc.sim.scenario import Scenario


@cache
def cheetah():
    return load_robot()


def start(duration, *commands, pushes=(), expect=None, changes=None, seed=0, hooks=None, **world):
    """A simulation that must end up following its command. The first command is at time 0."""
    scenario = Scenario(
        duration=duration,
        commands=[{"time": 0.0, **command} for command in commands],
        pushes=pushes,
        world=world,
        expect={"tracking": "end", **(expect or {})},
    )
    return Simulation(scenario, cheetah(), with_changes(Config(), changes or {}), seed, hooks)


def succeed(simulation, *observers):
    result = run(simulation, observers, stop_at_fall=True)
    assert result.report.failures == []
    assert result.report.failed_solves == 0
    return result


def tick_until(simulation, time):
    while simulation.plant.time < time - 1e-9:
        simulation.tick()
    return simulation


def trot(vx=0.0, vy=0.0, yaw_rate=0.0):
    return {"gait": "trot", "vx": vx, "vy": vy, "yaw_rate": yaw_rate}
