"""The simulated robot: all that the controller's model leaves out is in here."""

import math
from typing import Literal, get_args

import mujoco
import numpy as np
from numpy.typing import ArrayLike, NDArray

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.control.signals import TICK_S, BodyState, Imu, Joints
from msddp_mpc.errors import InputError
from msddp_mpc.robot import Robot
from msddp_mpc.sim import mjcf, sensors
from msddp_mpc.sim.world import Ground, World

Start = Literal["standing", "lying", "hanging"]

_STEPS_PER_TICK = round(TICK_S / mjcf.STEP_S)
_XYZW = np.array([1, 2, 3, 0])
_SETTLING_S = 1.0
_SINK_M = 1e-5  # so that feet which start on the ground are found to touch it


class Plant:
    """A robot in MuJoCo, moved by joint torques. Every array that it returns is a new one.

    It starts standing on the ground, lying folded on it, or with its trunk held in the air.
    """

    def __init__(
        self, robot: Robot, world: World | None = None, seed: int = 0, start: Start = "standing"
    ) -> None:
        if start not in get_args(Start):
            raise InputError(f"start is {start!r}; choose from {', '.join(get_args(Start))}")
        if seed < 0:
            raise InputError(f"seed is {seed}; it must be 0 or more")
        self.robot = robot
        self.world = world or World()
        self._ground = Ground(self.world)
        self._noise = sensors.Noise(seed)
        self._start_qpos = self._start_pose(start)
        hanging_at = self._start_qpos[:7] if start == "hanging" else None
        self.mjcf = mjcf.build(robot, self.world, hanging_at)
        self.model = mjcf.compile_model(self.mjcf)
        self.data = mujoco.MjData(self.model)
        self._make_views()
        self.reset()
        self._check_clear_of_step()
        if start == "lying":
            self._settle()

    @property
    def time(self) -> float:
        """Seconds since the start, or the last reset."""
        return self._tick * TICK_S

    def reset(self) -> None:
        """Go back to the start, with time and sensor noise."""
        mujoco.mj_resetData(self.model, self.data)
        self.data.qpos[:] = self._start_qpos
        mujoco.mj_forward(self.model, self.data)
        self._tick = 0
        self._kick_world: Array | None = None
        self._velocity_before[:] = 0

    def step(self, torques: ArrayLike) -> None:
        """Ask the motors for torques, in the order of `Robot.joint_names`, for one tick."""
        self._torques[:] = torques
        self._velocity_before[:] = self._velocity_world
        if self._kick_world is not None:
            self._velocity_world += self._kick_world
            self._kick_world = None
        mujoco.mj_step(self.model, self.data, _STEPS_PER_TICK)
        self._tick += 1

    def push(self, velocity_body: ArrayLike) -> None:
        """Add to the trunk's velocity during the next tick. The accelerometer feels it."""
        kick = np.empty(3)
        mujoco.mju_rotVecQuat(kick, np.asarray(velocity_body, dtype=float), self._wxyz)
        self._kick_world = kick if self._kick_world is None else self._kick_world + kick

    def sense(self) -> tuple[Imu, Joints]:
        """Read the noisy sensors. The accelerometer gives the mean over the last tick."""
        noise = self._noise.at(self._tick)
        x, y, z = self._velocity_world.tolist()
        x0, y0, z0 = self._velocity_before.tolist()
        force = ((x - x0) / TICK_S, (y - y0) / TICK_S, (z - z0) / TICK_S + GRAVITY)
        self._exact_acceleration[:] = self._to_body(*force)
        self._exact_rate[:] = self._rate_body
        self._exact_angles[:] = self._angles
        self._exact_speeds[:] = self._speeds
        sample = self._exact + noise
        mujoco.mju_mulQuat(self._noisy_wxyz, self._wxyz, noise[sensors.TURN_WXYZ])
        time = self._tick * TICK_S
        return (
            Imu(time, self._noisy_wxyz[_XYZW], sample[sensors.GYRO], sample[sensors.ACCELEROMETER]),
            Joints(time, sample[sensors.ANGLES], sample[sensors.SPEEDS]),
        )

    def truth(self) -> BodyState:
        """Return the trunk's exact state."""
        return BodyState(
            self._tick * TICK_S,
            self._position_world.copy(),
            self._wxyz[_XYZW],
            np.array(self._to_body(*self._velocity_world.tolist())),
            self._rate_body.copy(),
        )

    def foot_contacts(self) -> NDArray[np.bool_]:
        """Tell which of the four feet touch the ground."""
        return self._foot_contact_counts.astype(bool)

    def body_touches(self) -> bool:
        """Tell whether anything but the feet touches the ground."""
        return bool(self.data.ncon > sum(self._foot_contact_counts.tolist()))

    def ground_height(self, x: float, y: float) -> float:
        """Return the world z of the ground at a world x and y."""
        return self._ground.height(x, y)

    def _make_views(self) -> None:
        """Slicing MuJoCo's arrays costs more than copying them, so it is done once."""
        qpos, qvel = self.data.qpos, self.data.qvel
        self._position_world, self._wxyz, self._angles = qpos[:3], qpos[3:7], qpos[7:]
        self._velocity_world, self._rate_body, self._speeds = qvel[:3], qvel[3:6], qvel[6:]
        self._torques = self.data.ctrl[:12]
        self._foot_contact_counts: Array = self.data.sensordata
        self._velocity_before, self._noisy_wxyz = np.zeros(3), np.zeros(4)
        self._exact = np.zeros(sensors.WIDTH)
        self._exact_rate = self._exact[sensors.GYRO]
        self._exact_acceleration = self._exact[sensors.ACCELEROMETER]
        self._exact_angles = self._exact[sensors.ANGLES]
        self._exact_speeds = self._exact[sensors.SPEEDS]

    def _to_body(self, x: float, y: float, z: float) -> tuple[float, float, float]:
        w, i, j, k = self._wxyz.tolist()
        a, b, c = 2 * (k * y - j * z), 2 * (i * z - k * x), 2 * (j * x - i * y)
        return x + w * a + k * b - j * c, y + w * b + i * c - k * a, z + w * c + j * a - i * b

    def _start_pose(self, start: Start) -> Array:
        robot, rotation = self.robot, self._ground.rotation
        height = robot.foot_radius - robot.stand_feet[:, 2].min() - _SINK_M
        if start == "hanging":
            height += robot.leg_length + max(self.world.step_height, 0)
        angles = robot.rest_angles if start == "lying" else robot.stand_angles
        return np.concatenate([height * rotation[:, 2], mjcf.quaternion_wxyz(rotation), angles])

    def _check_clear_of_step(self) -> None:
        toes = self.robot.stand_feet[:, 0].max() + 0.5 * self.robot.leg_length
        if self.world.step_height and self.world.step_distance < toes:
            raise InputError(
                f"world.step_distance is {self.world.step_distance:g}, which puts the step under "
                f"the robot; it must be at least {math.ceil(toes * 100) / 100:g} m"
            )

    def _settle(self) -> None:
        """Lower the folded robot to the ground, let it sag, and make that the start."""
        while not self.data.ncon:
            self._position_world -= 0.005 * self.robot.leg_length * self._ground.rotation[:, 2]
            mujoco.mj_forward(self.model, self.data)
        damping = self.model.dof_damping.copy()
        self.model.dof_damping[6:] += self.robot.torque_limits / self.robot.speed_limits
        mujoco.mj_step(self.model, self.data, round(_SETTLING_S / mjcf.STEP_S))
        self.model.dof_damping[:] = damping
        self._start_qpos = self.data.qpos.copy()
        self.reset()
