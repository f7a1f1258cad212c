"""What stands in for a task's robot: MuJoCo for a URDF, or else the task's own dynamics."""

from abc import ABC, abstractmethod
from xml.etree import ElementTree

import casadi as ca
import mujoco
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.errors import InputError
from msddp_mpc.mpc import Task
from msddp_mpc.mpc.task import state_of
from msddp_mpc.sim.plants.mjcf import compile_model
from msddp_mpc.sim.tasks.scenario import TaskScenario
from msddp_mpc.solver.integrators import integrate
from msddp_mpc.tasks.manipulation.task import Arm

TICK_S = 0.002
_SUBSTEPS = 2


class TaskPlant(ABC):
    """`state` is the truth."""

    def __init__(self, task: Task, scenario: TaskScenario, seed: int) -> None:
        self.state, self._ticks = state_of(task, task._start, scenario.start), 0
        self._errors, self._random = scenario.plant, np.random.default_rng(seed)

    @property
    def time(self) -> float:
        return round(self._ticks * TICK_S, 9)

    def sense(self) -> Array:
        return self.state + self._random.normal(0, self._errors.noise, len(self.state))

    def step(self, command: Array) -> None:
        """Hold the command for a tick."""
        self.state = self._move(command)
        self._ticks += 1

    def _factors(self, count: int) -> Array:
        return 1 + self._errors.model_error * self._random.uniform(-1, 1, count)

    @abstractmethod
    def _move(self, command: Array) -> Array:
        """The next state."""


class OwnDynamics(TaskPlant):
    """The model's error scales each control, and each rate that depends on one."""

    def __init__(self, task: Task, scenario: TaskScenario, seed: int) -> None:
        super().__init__(task, scenario, seed)
        if scenario.plant.payload_kg:
            raise InputError("plant.payload_kg needs an arm; for this task, use plant.model_error")

        def tick(timed: ca.SX, u: ca.SX, scales: ca.SX) -> dict[str, ca.SX]:
            def rates(at: ca.SX) -> ca.SX:
                exact = task._dynamics(ca.vertcat(at, scales[task._nx :] * u), [])
                is_driven = ca.DM(ca.which_depends(exact, u, 1, True))
                return ca.vertcat(1, exact * (1 + is_driven * (scales[: task._nx] - 1)))

            return {"reached": integrate(rates, timed, TICK_S, task._tick_method, _SUBSTEPS)[1:]}

        sizes = {"timed": 1 + task._nx, "u": task._nu, "scales": task._nx + task._nu}
        self._tick = CompiledFunction(sym.trace(tick, **sizes))
        self._tick.inputs["scales"][:] = self._factors(sizes["scales"])

    def _move(self, command: Array) -> Array:
        inputs = self._tick.inputs
        inputs["timed"][0], inputs["timed"][1:], inputs["u"][:] = self.time, self.state, command
        self._tick()
        return self._tick.outputs["reached"].copy()


class MujocoArm(TaskPlant):
    """MuJoCo reads the URDF itself, but for its shapes. The model's error scales each mass."""

    def __init__(self, task: Arm, scenario: TaskScenario, seed: int) -> None:
        super().__init__(task, scenario, seed)
        urdf = ElementTree.fromstring(task.robot.urdf)
        for link in urdf.findall("link"):
            link[:] = link.findall("inertial")
        spec = mujoco.MjSpec.from_string(ElementTree.tostring(urdf, "unicode"))
        spec.compiler.balanceinertia, spec.compiler.fusestatic = True, False
        spec.compiler.boundmass = spec.compiler.boundinertia = 1e-9
        spec.option.timestep = TICK_S / _SUBSTEPS
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        if mass := scenario.plant.payload_kg:
            load = spec.body(task.robot.tool).add_body()
            load.add_geom(size=(0.04, 0, 0), mass=mass, contype=0, conaffinity=0)
        self._model = model = compile_model(spec, "this arm")
        factors = self._factors(model.nbody)
        model.body_mass *= factors
        model.body_inertia *= factors[:, None]
        self._data, self._efforts = mujoco.MjData(model), task.robot.effort_limits
        self._data.qpos[:], self._data.qvel[:] = np.split(self.state, 2)

    def _move(self, command: Array) -> Array:
        self._data.qfrc_applied[:] = command.clip(-self._efforts, self._efforts)
        mujoco.mj_step(self._model, self._data, _SUBSTEPS)
        return np.concatenate((self._data.qpos, self._data.qvel))


def make_plant(task: Task, scenario: TaskScenario, seed: int) -> TaskPlant:
    if isinstance(task, Arm):
        return MujocoArm(task, scenario, seed)
    return OwnDynamics(task, scenario, seed)
