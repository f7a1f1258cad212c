"""The simulated robot, with the physics that the controller's model leaves out."""

import copy
import math
from collections import deque
from functools import lru_cache
from typing import Literal, get_args

import mujoco
import numpy as np
from numpy.typing import ArrayLike, NDArray

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.signals import TICK_S, BodyState, Imu, JointCommand, Joints
from msddp_mpc.robot import Robot
from msddp_mpc.sim.plants import foreign, mjcf, scenery
from msddp_mpc.sim.plants.hardware import Hardware
from msddp_mpc.sim.plants.motors import Motors
from msddp_mpc.sim.plants.scene import ABYSS_M, scene_of
from msddp_mpc.sim.plants.wiring import make_torque_motors, wire
from msddp_mpc.sim.scenarios.world import Ground, World
from msddp_mpc.sim.sensors.imu_and_encoders import Sensors

Start = Literal["standing", "lying", "hanging", "left_side", "right_side", "back"]

_XYZW = np.array([1, 2, 3, 0])
_SETTLING_S = 1.0
_LYING_ROLLS = {"lying": 0.0, "left_side": -math.pi / 2, "right_side": math.pi / 2, "back": math.pi}
_SINK_M = 1e-5  # so that feet which start on the ground are found to touch it
_ANKLE_RADII = 2.5  # a shank's other shapes count as its foot this near to the foot's centre


class Plant:
    """A robot in MuJoCo: our model of it, or the MJCF in `file`. Returned arrays are new ones.

    It starts standing, with its trunk held in the air, or on its belly, side or back.
    """

    def __init__(
        self,
        robot: Robot,
        world: World | None = None,
        seed: int = 0,
        start: Start = "standing",
        hardware: Hardware | None = None,
        file: str | None = None,
    ) -> None:
        if start not in get_args(Start):
            raise InputError(f"start is {start!r}; choose from {', '.join(get_args(Start))}")
        if seed < 0:
            raise InputError(f"seed is {seed}; it must be 0 or more")
        self.robot, self.world, self.hardware = robot, world or World(), hardware or Hardware()
        self._ground, self._seed = Ground(self.world, seed), seed
        self._scene = scene_of(self.world)
        self._check_clear_of_step()
        tiles = seed if self.world.roughness else 0
        self.spec, model = _compiled(robot, self.world, tiles, start == "hanging", file)
        self.model = copy.copy(model)
        self.data = mujoco.MjData(self.model)
        try:
            self._wiring = wire(self.model, robot)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        self._adjust_model()
        self._make_views()
        self._start_qpos = self._start_pose(start)
        if start in _LYING_ROLLS:
            self._settle(0.0 if start.endswith("side") else _SETTLING_S)
        self.reset()
        if self._scene and start == "standing" and self.touches()[1]:
            raise InputError(
                f"{self.world.scene}: the robot starts at x = y = 0, which is not clear"
            )

    @property
    def time(self) -> float:
        """Seconds since the start, or the last reset."""
        return self._tick * TICK_S

    @property
    def sample_lost(self) -> bool:
        """Whether this tick's sensors do not reach the controller."""
        return self._sensors.lost

    def reset(self) -> None:
        """Go back to the start, with time and sensor noise."""
        mujoco.mj_resetData(self.model, self.data)
        self.data.qpos[:] = self._start_qpos
        mujoco.mj_forward(self.model, self.data)
        robot, hardware, step_s = self.robot, self.hardware, self.model.opt.timestep
        self._motors = Motors(hardware, robot.torque_limits, step_s, self._seed)
        self._sensors = Sensors(hardware, self._wiring.imu_pose, robot.imu_link, self._seed)
        self._sensors.measure(self._pose, self._twist, *self._joints())
        self._tick = 0
        self._kick_world: Array | None = None
        self._odom_in_transit: deque[BodyState] = deque()
        self._odom_due = 0.0

    def step(self, command: JointCommand | ArrayLike) -> None:
        """Move for one tick, given the newest command, or torques alone."""
        if not isinstance(command, JointCommand):
            command = JointCommand(self.time, np.array(command, dtype=float), np.zeros(4))
        self._motors.send(command)
        if self._kick_world is not None:
            self._twist[:3] += self._kick_world
            self._kick_world = None
        for _ in range(self._steps_per_tick):
            self._controls[self._actuators] = self._gears * self._motors.torques(self._joints)
            mujoco.mj_step(self.model, self.data)
        self._tick += 1
        self._sensors.measure(self._pose, self._twist, *self._joints())

    def push(self, velocity_body: ArrayLike) -> None:
        """Add to the trunk's velocity during the next tick. The accelerometer feels it."""
        kick = np.empty(3)
        mujoco.mju_rotVecQuat(kick, np.asarray(velocity_body, dtype=float), self._pose[3:])
        self._kick_world = kick if self._kick_world is None else self._kick_world + kick

    def sense(self) -> tuple[Imu, Joints]:
        """Read the noisy sensors."""
        return self._sensors.read()

    def odom(self) -> BodyState | None:
        """The true state that a user's odometry would deliver in this tick. Call it in each."""
        if self.time >= self._odom_due - 1e-9:
            self._odom_due += 1 / self.hardware.odom_rate_hz
            self._odom_in_transit.append(self.truth())
        waiting, due = self._odom_in_transit, self.time - self.hardware.odom_delay + 1e-9
        return waiting.popleft() if waiting and waiting[0].time <= due else None

    def truth(self) -> BodyState:
        """Return the trunk's exact state."""
        pose, velocity = self._pose, np.empty(3)
        mujoco.mju_rotVecQuat(velocity, self._twist[:3], pose[3:] * (1, -1, -1, -1))
        return BodyState(
            self.time, pose[:3].copy(), pose[3:][_XYZW], velocity, self._twist[3:].copy()
        )

    def touches(self) -> tuple[NDArray[np.bool_], bool]:
        """Tell which of the four feet touch the ground, and whether anything else does."""
        feet, other = np.zeros(4, dtype=bool), False
        for index, geoms in enumerate(self.data.contact.geom.tolist()):
            static, moving = sorted(geoms)  # the world's geoms come first
            if static >= self._world_geoms:
                continue
            leg = self._shank_of_geom[moving]
            if leg >= 0 and (moving == self._wiring.feet[leg] or self._at_ankle(index, leg)):
                feet[leg] = True
            else:
                other = True
        return feet, other

    def effort(self) -> tuple[float, Array]:
        """The motors' power where they drive (W/kg), and the world z of each foot's centre."""
        data = self.data
        power_w = np.maximum(data.qfrc_actuator * self._qvel, 0).sum()
        return float(power_w) / self._mass_kg, data.geom_xpos[self._wiring.feet, 2]

    def ground_height(self, x: float, y: float) -> float:
        """Return the world z of the ground at a world x and y."""
        return self._scene.height(x, y, self._pose[2]) if self._scene else self._ground.height(x, y)

    def _at_ankle(self, contact: int, leg: int) -> bool:
        foot = self._wiring.feet[leg]
        distance = math.dist(self.data.contact.pos[contact], self.data.geom_xpos[foot])
        return bool(distance < _ANKLE_RADII * self.model.geom_rbound[foot])

    def _joints(self) -> tuple[Array, Array]:
        signs = self._wiring.signs
        return signs * self._qpos[self._angles], signs * self._qvel[self._speeds]

    def _adjust_model(self) -> None:
        model, hardware, wiring = self.model, self.hardware, self._wiring
        self._steps_per_tick = math.ceil(TICK_S / model.opt.timestep - 1e-6)
        model.opt.timestep = TICK_S / self._steps_per_tick
        model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_AUTORESET)
        make_torque_motors(model, wiring.actuators)
        for values, value in (
            (model.dof_damping, hardware.joint_damping),
            (model.dof_frictionloss, hardware.joint_friction),
            (model.dof_armature, hardware.joint_armature),
        ):
            if value is not None:
                values[model.jnt_dofadr[wiring.joints]] = value
        mujoco.mj_setConst(model, self.data)
        scenery.set_contacts(model, self.world, wiring.feet)

    def _make_views(self) -> None:
        """Keep views of MuJoCo's arrays, since looking them up costs more than copying them."""
        model, data, wiring = self.model, self.data, self._wiring
        self._qpos, self._qvel, self._controls = data.qpos, data.qvel, data.ctrl
        self._pose, self._twist = data.qpos[:7], data.qvel[:6]
        self._angles = model.jnt_qposadr[wiring.joints]
        self._speeds = model.jnt_dofadr[wiring.joints]
        self._mass_kg = float(model.body_subtreemass[model.jnt_bodyid[0]])
        self._actuators = np.array(wiring.actuators)
        self._gears = wiring.signs / model.actuator_gear[wiring.actuators, 0]
        self._world_geoms = int(model.body_geomnum[0])
        shanks = {int(model.jnt_bodyid[knee]): leg for leg, knee in enumerate(wiring.joints[2::3])}
        self._shank_of_geom = [shanks.get(b, -1) for b in model.body_weldid[model.geom_bodyid]]

    def _start_pose(self, start: Start) -> Array:
        qpos, feet, signs = self.data.qpos, self._wiring.feet, self._wiring.signs
        qpos[:] = self.model.qpos0
        qpos[:7], qpos[self._angles] = (0, 0, 0, 1, 0, 0, 0), signs * self.robot.stand_angles
        mujoco.mj_kinematics(self.model, self.data)
        height = np.max(self.model.geom_rbound[feet] - self.data.geom_xpos[feet, 2]) - _SINK_M
        qpos[:7] = self.model.qpos0[:7] if start == "hanging" else _over(self._ground, height)
        if roll := _LYING_ROLLS.get(start):
            mujoco.mju_quatIntegrate(qpos[3:7], np.array([roll, 0.0, 0.0]), 1.0)
        if start in ("lying", "back"):
            qpos[self._angles] = signs * self.robot.rest_angles
        return np.array(qpos)

    def _check_clear_of_step(self) -> None:
        toes = self.robot.stand_feet[:, 0].max() + 0.5 * self.robot.leg_length
        if not self.world.is_even and self.world.step_distance < toes:
            raise InputError(
                f"world.step_distance is {self.world.step_distance:g}, which puts the step under "
                f"the robot; it must be at least {math.ceil(toes * 100) / 100:g} m"
            )

    def _settle(self, sagging_s: float) -> None:
        """Lower the robot to the ground, let it sag, and make that the start."""
        model, data, robot = self.model, self.data, self.robot
        mujoco.mj_forward(model, data)
        while not (data.contact.geom < self._world_geoms).any():
            self._pose[:3] -= 0.005 * robot.leg_length * self._ground.rotation[:, 2]
            mujoco.mj_forward(model, data)
        damping = model.dof_damping.copy()
        model.dof_damping[self._speeds] += robot.torque_limits / robot.speed_limits
        mujoco.mj_step(model, data, round(sagging_s / model.opt.timestep))
        model.dof_damping[:] = damping
        self._start_qpos = data.qpos.copy()


def _over(ground: Ground, height: float) -> Array:
    return np.concatenate([height * ground.rotation[:, 2], mjcf.quaternion_wxyz(ground.rotation)])


@lru_cache(maxsize=4)  # meshes take longer to compile than a short run
def _compiled(
    robot: Robot, world: World, seed: int, hanging: bool, file: str | None
) -> tuple[mujoco.MjSpec, mujoco.MjModel]:
    spec = mjcf.build(robot) if file is None else foreign.read_mjcf(file, bool(world.scene))
    trunk = spec.worldbody.bodies[0]
    if scene := scene_of(world):
        scene.add_to(spec)
    scenery.add_ground(spec, Ground(world, seed), ABYSS_M * bool(scene and scene.has_floor))
    if world.payload > 1e-6:
        scenery.add_payload(trunk, robot, world.payload)
    if hanging:
        height = robot.stand_height + robot.leg_length + max(world.step_height, 0)
        scenery.hang(spec, trunk, _over(Ground(world), height))
    return spec, mjcf.compile_model(spec, file or "this robot")
