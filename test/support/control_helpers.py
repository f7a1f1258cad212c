"""Short ways to write a scenario and run it."""

from functools import cache

import numpy as np
import pinocchio as pin

from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import with_changes
from msddp_mpc.sim.loop import Simulation, run
from msddp_mpc.sim.scenarios.scenario import Scenario


@cache
def cheetah():
    return load_robot()


def start(
    duration,
    *commands,
    pushes=(),
    expect=None,
    changes=None,
    seed=0,
    hooks=None,
    hardware=None,
    **world,
):
    """A simulation that must end up following its command. The first command is at time 0."""
    scenario = Scenario(
        duration=duration,
        commands=[{"time": 0.0, **command} for command in commands],
        pushes=pushes,
        world=world,
        hardware=hardware,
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


class Sample:
    """A random motion of the whole robot, also in Pinocchio's joint order."""

    def __init__(self, seed):
        robot, random = cheetah(), np.random.default_rng(seed)
        self.model, self.data = robot.model, robot.model.createData()
        self.rpy = random.uniform(-1, 1, 3)
        self.rotation = pin.rpy.rpyToMatrix(self.rpy)
        self.angles = robot.stand_angles + random.uniform(-0.5, 0.5, 12)
        self.order = [self.model.joints[self.model.getJointId(n)].idx_v for n in robot.joint_names]
        self.q = np.r_[random.normal(size=3), pin.Quaternion(self.rotation).coeffs(), np.zeros(12)]
        self.q[np.add(self.order, 1)] = self.angles
        self.v, self.a = random.normal(size=(2, 18)) * [[3], [30]]
