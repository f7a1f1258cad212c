"""A Panda's MPC cycle, beside two iterations of Crocoddyl on its own models of the same problem."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pinocchio

from msddp_mpc.sim.tasks.loop import TimedController
from msddp_mpc.sim.tasks.plants import MujocoArm
from msddp_mpc.sim.tasks.scenario import TaskScenario
from msddp_mpc.studies.bench.timing import Comparison, Contestant, repeated, take_turns
from msddp_mpc.tasks import arm

_HOME = (0.0, -0.5, 0.0, -2.0, 0.0, 1.8, 0.8)
_SPHERE = {"terms.sphere_1.centre": [0.45, 0.0, 0.4], "terms.sphere_1.radius": 0.1}
_TICKS_PER_TURN = 250


def cycle(rounds: int) -> Iterator[Comparison]:
    """Ours follows a target that moves through a sphere, with MuJoCo's steps between its cycles."""
    import example_robot_data

    task = arm(example_robot_data.load("panda").urdf, "panda_hand")
    contestants = {"msddp_mpc": _ours(task)}
    for name, is_inverse in (("inverse", True), ("forward", False)):
        contestants[f"2 FDDP iterations, {name} dynamics"] = repeated(_fddp(task, is_inverse))
    yield Comparison("Panda's MPC cycle", take_turns(contestants, rounds))


def _ours(task: Any) -> Contestant:
    plant = MujocoArm(task, TaskScenario.model_validate({"start": {"position": _HOME}}), 0)
    controller = TimedController(task, _SPHERE | {"solver.cost_tolerance": 0.0})

    def turn() -> list[float]:
        controller.cycles_s.clear()
        for tick in range(_TICKS_PER_TURN):
            if tick % 5 == 0:  # at 100 Hz
                target = [0.45, 0.35 * math.cos(plant.time), 0.45]
                controller.configure({"terms.tool_position.target": target})
            plant.step(controller.step(plant.time, plant.sense()))
        return list(controller.cycles_s)

    turn()
    return turn


def _fddp(task: Any, is_inverse: bool) -> Callable[[], object]:
    """The same steps and weights. FDDP takes limits only as penalties, and is spared the sphere."""
    import crocoddyl

    model, weights = pinocchio.buildModelFromXML(task.robot.urdf), task._config.terms
    state, x0, count = crocoddyl.StateMultibody(model), np.r_[_HOME, np.zeros(7)], model.nv
    actuation, costs = crocoddyl.ActuationModelFull(state), crocoddyl.CostModelSum(state, count)

    def add(name: str, weight: Any, residual: Any, *activation: Any) -> None:
        costs.addCost(name, crocoddyl.CostModelResidual(state, *activation, residual), weight)

    def barrier(lower: Any, upper: Any) -> Any:
        return crocoddyl.ActivationModelQuadraticBarrier(crocoddyl.ActivationBounds(lower, upper))

    tool, target = model.getFrameId(task.robot.tool), np.array([0.42, 0.05, 0.55])
    scales = np.repeat([weights["goal"]["weight"], weights["speed"]["weight"]], count)
    efforts = task.robot.effort_limits
    add(
        "tool",
        weights["tool_position"]["weight"],
        crocoddyl.ResidualModelFrameTranslation(state, tool, target, count),
    )
    add(
        "goal",
        1,
        crocoddyl.ResidualModelState(state, x0, count),
        crocoddyl.ActivationModelWeightedQuad(scales),
    )
    add(
        "limits",
        100,
        crocoddyl.ResidualModelState(state, 0 * x0, count),
        barrier(*task._state_bounds),
    )
    add(
        "smoothness",
        weights["smoothness"]["weight"],
        crocoddyl.ResidualModelJointAcceleration(state, count),
    )
    add(
        "efforts",
        100,
        crocoddyl.ResidualModelJointEffort(state, actuation, count),
        barrier(-efforts, efforts),
    )
    kind = "FreeInvDynamics" if is_inverse else "FreeFwdDynamics"
    dynamics = getattr(crocoddyl, f"DifferentialActionModel{kind}")(state, actuation, costs)
    step = crocoddyl.IntegratedActionModelEuler(dynamics, task.step_s)
    problem = crocoddyl.ShootingProblem(x0, [step] * task.horizon, step)
    problem.nthreads = 1
    solver, xs = crocoddyl.SolverFDDP(problem), [x0] * (task.horizon + 1)
    solver.th_stop, us = 1e-300, problem.quasiStatic(xs[:-1])
    return lambda: solver.solve(xs, us, 2)
