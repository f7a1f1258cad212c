"""The whole-body dynamics and their derivatives, against Pinocchio's."""

import dataclasses
import itertools

import casadi as ca
import numpy as np
import pinocchio as pin
import pytest
import urdfs
from numpy.testing import assert_allclose

from msddp_mpc.quadruped.dynamics.multibody import RESPONSE, contact_forward_dynamics
from msddp_mpc.robot import load_robot

BRAKING = 30.0


class Reference:
    """Pinocchio's contact dynamics, in our coordinates."""

    def __init__(self, robot):
        self.robot, self.model = robot, pin.Model(robot.model)
        joints = [self.model.joints[self.model.getJointId(name)] for name in robot.joint_names]
        self.order = np.array([joint.idx_v for joint in joints])
        self.model.armature = np.bincount(self.order, robot.armature, 18)
        # Move the floating base's origin to the point that our state follows.
        shift = pin.SE3(np.eye(3), -robot.com)
        self.model.inertias[1] = shift.act(self.model.inertias[1])
        for joint in joints[::3]:
            self.model.jointPlacements[joint.id] = shift * self.model.jointPlacements[joint.id]
        self.feet = [
            (joint.id, pin.SE3(np.eye(3), offset))
            for joint, offset in zip(joints[2::3], robot.foot_offsets, strict=True)
        ]

    def solve(self, state, torques, contact):
        """Its accelerations and their Jacobians in (q, v, tau), and the feet's forces."""
        model, data, rotation = self.model, self.model.createData(), pin.rpy.rpyToMatrix(state[:3])
        q, v, tau = np.zeros(19), np.zeros(18), np.zeros(18)
        q[:7] = *state[3:6], *pin.Quaternion(rotation).coeffs()
        v[:6] = *rotation.T @ state[9:12], *state[6:9]
        q[self.order + 1], v[self.order] = state[12:24], state[24:]
        tau[self.order] = torques - self.robot.joint_damping * state[24:]
        feet = pin.StdVec_RigidConstraintModel()
        for foot in itertools.compress(self.feet, contact):
            each = pin.RigidConstraintModel(pin.ContactType.CONTACT_3D, model, *foot, pin.LOCAL)
            gains = getattr(each, "m_baumgarte_parameters", None) or each.corrector
            gains.Kd += BRAKING
            feet.append(each)
        datas = pin.StdVec_RigidConstraintData()
        datas.extend(each.createData() for each in feet)
        version = int(pin.__version__[0])
        pin.initConstraintDynamics(model, data, feet, *[datas][: version > 3])
        settings = pin.ProximalSettings(1e-12, 0, 1)
        a = pin.constraintDynamics(model, data, q, v, tau, feet, datas, settings).copy()
        forces = np.zeros((4, 3))
        for leg, each in zip(np.flatnonzero(contact), datas, strict=True):
            to_trunk = rotation.T @ data.oMi[self.feet[leg][0]].rotation
            forces[leg] = to_trunk @ each.contact_force.linear
        slopes = pin.computeConstraintDynamicsDerivatives(model, data, feet, datas, settings)
        linear = a[:3] + np.cross(v[3:6], v[:3]) + rotation.T @ [0, 0, 9.81]
        return np.r_[linear, a[3:6], a[self.order], forces.ravel()], slopes[:3]


@pytest.fixture(scope="module", params=["mini_cheetah", "go2", "anymal_c"])
def pair(request):
    name = request.param
    robot = load_robot(name if name == "mini_cheetah" else urdfs.public(name))
    robot = dataclasses.replace(robot, armature=robot.armature + np.linspace(0.002, 0.01, 12))
    z, contact = ca.SX.sym("z", 48), ca.SX.sym("contact", 4)
    outputs = contact_forward_dynamics(robot, z[:36], z[36:], contact, BRAKING, ca.SX.zeros(6), z)
    return ca.Function("f", [z, contact], outputs), Reference(robot)


@pytest.mark.parametrize("contact", list(itertools.product((0, 1), repeat=4)), ids=str)
def test_the_response_and_its_jacobian_are_pinocchios(pair, contact):
    ours, reference = pair
    robot, order = reference.robot, reference.order
    random = np.random.default_rng(contact)
    z = random.uniform(-1, 1, 48) * np.repeat([1, 1, 3, 2, 0.3, 5, 10], [3, 3, 3, 3, 12, 12, 12])
    z[0], z[12:24] = 3 * z[0], z[12:24] + robot.stand_angles
    response, jacobian = (output.full() for output in ours(z, contact))
    expected, (by_q, by_v, by_tau) = reference.solve(z[:36], z[36:], contact)
    assert_allclose(response.ravel(), expected, rtol=1e-5, atol=1e-4)

    by_speeds = by_v[:, order] - by_tau[:, order] * robot.joint_damping
    analytic = np.hstack([by_q[:, order], by_speeds, by_tau[:, order]])[[3, 4, 5, *order]]
    rows = slice(3, RESPONSE.slices["forces"].start)
    assert_allclose(jacobian[rows, 12:], analytic, atol=1e-6 * np.abs(analytic).max())

    def at(point):
        return reference.solve(point[:36], point[36:], contact)[0]

    differences = np.array([(at(z + step) - at(z - step)) / 2e-6 for step in 1e-6 * np.eye(48)]).T
    assert_allclose(jacobian, differences, atol=1e-5 * np.abs(differences).max())
