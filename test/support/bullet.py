"""PyBullet's own robots and physics, behind the methods that a `Simulation` calls on its plant."""

from pathlib import Path

import numpy as np
import pybullet
import pybullet_data
from pybullet_utils.bullet_client import BulletClient
from scipy.spatial.transform import Rotation

from msddp_mpc.quadruped.signals import TICK_S, BodyState
from msddp_mpc.robot import load_robot
from msddp_mpc.sim.plants.motors import Motors
from msddp_mpc.sim.sensors.imu_and_encoders import Sensors

DATA = Path(pybullet_data.getDataPath())
A1, CHEETAH = str(DATA / "a1/a1.urdf"), str(DATA / "mini_cheetah/mini_cheetah.urdf")
STEP_S = 0.001


class BulletPlant:
    """The joints go by place, so `robot` may be another description of the one in `urdf`."""

    def __init__(self, urdf, robot, hardware, seed, flags=0):
        own = load_robot(urdf)
        self._bullet = bullet = BulletClient(pybullet.DIRECT)
        bullet.setGravity(0, 0, -9.81)
        bullet.setTimeStep(STEP_S)
        self._ground = bullet.loadURDF(str(DATA / "plane_implicit.urdf"))
        self._id = bullet.loadURDF(urdf, [0, 0, own.stand_height], flags=flags)
        infos = [bullet.getJointInfo(self._id, i) for i in range(bullet.getNumJoints(self._id))]
        joints, links = ({info[key].decode(): info[0] for info in infos} for key in (1, 12))
        self._joints = [joints[name] for name in own.joint_names]
        self._feet = [links[name] for name in own.foot_names]
        self._shanks, self._ankle_m = self._joints[2::3], 2.5 * own.foot_radius
        self._com = np.array(bullet.getDynamicsInfo(self._id, -1)[3])
        self._from_inertial = (
            Rotation.from_quat(bullet.getDynamicsInfo(self._id, -1)[4]).inv().as_quat()
        )
        for joint, angle in zip(self._joints, robot.stand_angles, strict=True):
            bullet.resetJointState(self._id, joint, angle)
        bullet.setJointMotorControlArray(
            self._id, self._joints, pybullet.VELOCITY_CONTROL, forces=[0] * 12
        )
        self._motors = Motors(hardware, robot.torque_limits, STEP_S, seed)
        self._sensors = Sensors(hardware, robot.imu_pose, robot.imu_link, seed)
        self._ticks, self._kick, self._torques, self._mass_kg = 0, None, np.zeros(12), own.mass
        self._measure()

    @property
    def time(self):
        return self._ticks * TICK_S

    @property
    def sample_lost(self):
        return self._sensors.lost

    def step(self, command):
        self._motors.send(command)
        if self._kick is not None:
            velocity, _ = self._bullet.getBaseVelocity(self._id)
            self._bullet.resetBaseVelocity(self._id, velocity + self._kick)
            self._kick = None
        for _ in range(round(TICK_S / STEP_S)):
            torques = self._torques = self._motors.torques(self._joint_states)
            self._bullet.setJointMotorControlArray(
                self._id, self._joints, pybullet.TORQUE_CONTROL, forces=torques
            )
            self._bullet.stepSimulation()
        self._ticks += 1
        self._measure()

    def push(self, velocity_body):
        self._kick = Rotation.from_quat(self._truth.quaternion_xyzw).apply(velocity_body)

    def sense(self):
        return self._sensors.read()

    def truth(self):
        return self._truth

    def touches(self):
        feet, other = np.zeros(4, dtype=bool), False
        for contact in self._bullet.getContactPoints(self._id, self._ground):
            link, point, force = contact[3], contact[5], contact[9]
            if force <= 0:
                continue
            if link in self._shanks:
                foot = self._feet[self._shanks.index(link)]
                centre = self._bullet.getLinkState(self._id, foot)[0]
                link = foot if np.linalg.norm(np.subtract(point, centre)) < self._ankle_m else link
            if link in self._feet:
                feet[self._feet.index(link)] = True
            else:
                other = True
        return feet, other

    def effort(self):
        speeds = self._joint_states()[1]
        feet = self._bullet.getLinkStates(self._id, self._feet)
        return np.maximum(self._torques * speeds, 0).sum() / self._mass_kg, [f[0][2] for f in feet]

    def ground_height(self, x, y):
        return 0.0

    def _joint_states(self):
        return np.array(
            [state[:2] for state in self._bullet.getJointStates(self._id, self._joints)]
        ).T

    def _measure(self):
        """PyBullet reports the base's inertial frame, not its link frame."""
        position, xyzw = self._bullet.getBasePositionAndOrientation(self._id)
        velocity, turning = np.array(self._bullet.getBaseVelocity(self._id))
        xyzw = self._bullet.multiplyTransforms((0, 0, 0), xyzw, (0, 0, 0), self._from_inertial)[1]
        rotation = np.reshape(self._bullet.getMatrixFromQuaternion(xyzw), (3, 3))
        x, y, z = rate = turning @ rotation
        velocity = velocity @ rotation - [[0, -z, y], [z, 0, -x], [-y, x, 0]] @ self._com
        position = position - rotation @ self._com
        self._truth = BodyState(self.time, position, np.array(xyzw), velocity, rate)
        pose = np.concatenate((position, xyzw[3:], xyzw[:3]))
        self._sensors.measure(
            pose, np.concatenate((rotation @ velocity, rate)), *self._joint_states()
        )
