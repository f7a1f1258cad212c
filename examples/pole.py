"""A Go2, told to walk straight on, keeps 0.6 m from a pole. Usage: pole.py [hkd | whole_body]"""

import sys

import casadi as ca
import numpy as np

from msddp_mpc.control import Controller
from msddp_mpc.mpc import Term
from msddp_mpc.robot import load_robot


def clearance(knot, centre, radius):
    return ca.norm_2(knot.position_world[:2] - centre) - radius


pole = Term("pole", "inequality", clearance, inputs={"centre": [2.0, 0.1], "radius": 0.6})

if __name__ == "__main__":
    from example_robot_data import getModelPath  # pip install example-robot-data

    from msddp_mpc.sim.plants.plant import Plant  # ours, in place of your robot or simulator

    urdf = "go2_description/urdf/go2.urdf"
    robot, model = load_robot(f"{getModelPath(urdf)}/{urdf}"), [*sys.argv, "hkd"][1]
    controller, plant = Controller(robot, {"mpc.model": model}, True, terms=[pole]), Plant(robot)
    controller.set_velocity(0.8, 0.0, 0.0)
    for centre in ([2.0, 0.1], [6.0, -0.6]):  # each is 10 cm off the robot's line
        controller.configure({"terms.pole.centre": centre})  # this compiles nothing
        path = []
        while plant.truth().position_world[0] < centre[0] + 1 and plant.time < 20:
            imu, joints = plant.sense()
            sensed = imu.quaternion_xyzw, imu.angular_velocity_body, imu.acceleration_body
            plant.step(controller.step(plant.time, *sensed, joints.positions, joints.velocities))
            path.append(plant.truth().position_world[:2])
        nearest_m = np.linalg.norm(np.subtract(path, centre), axis=1).min()
        print(f"{controller.mode} at x = {path[-1][0]:.2f} m, {nearest_m:.3f} m from the pole")
