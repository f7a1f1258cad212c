"""Our controller in someone else's simulator: PyBullet's A1 trots. Needs `pip install pybullet`."""

import sys
from pathlib import Path

import numpy as np
import pybullet as p
import pybullet_data

from msddp_mpc.control import Controller
from msddp_mpc.robot import load_robot

STEP_S = 0.002
data = Path(pybullet_data.getDataPath())
robot = load_robot(data / "a1/a1.urdf")

p.connect(p.GUI if "--gui" in sys.argv else p.DIRECT)
p.setGravity(0, 0, -9.81)
p.setTimeStep(STEP_S)
p.loadURDF(str(data / "plane.urdf"))
dog = p.loadURDF(str(data / "a1/a1.urdf"), [0, 0, robot.stand_height])
indices = {p.getJointInfo(dog, i)[1].decode(): i for i in range(p.getNumJoints(dog))}
joints = [indices[name] for name in robot.joint_names]
for joint, angle in zip(joints, robot.stand_angles, strict=True):
    p.resetJointState(dog, joint, angle)
p.setJointMotorControlArray(dog, joints, p.VELOCITY_CONTROL, forces=[0] * 12)  # release the brakes

controller = Controller(robot, standing=True)
controller.set_gait("trot")
controller.set_velocity(1.0, 0.0, 0.0)
velocity = np.zeros(3)
for tick in range(2000):
    position, quaternion = p.getBasePositionAndOrientation(dog)
    to_body = np.reshape(p.getMatrixFromQuaternion(quaternion), (3, 3)).T
    before, (velocity, turning) = velocity, np.array(p.getBaseVelocity(dog))
    gyro, accelerometer = to_body @ turning, to_body @ ((velocity - before) / STEP_S + [0, 0, 9.81])
    angles, speeds, *_ = zip(*p.getJointStates(dog, joints), strict=True)
    command = controller.step(tick * STEP_S, quaternion, gyro, accelerometer, angles, speeds)
    p.setJointMotorControlArray(dog, joints, p.TORQUE_CONTROL, forces=command.torques)
    p.stepSimulation()

print(f"{controller.mode}, {position[0]:.2f} m from the start, at {velocity[0]:.2f} m/s")
