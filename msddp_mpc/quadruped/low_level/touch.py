"""What a leg's measured motion says: the load on its foot, and evidence for the learner."""

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.legs import Leg, TrunkMotion
from msddp_mpc.quadruped.low_level.learning import CORRECTIONS, EVIDENCE, SENT, leg_torques
from msddp_mpc.robot import Robot


class Touch:
    """One leg between the last two samples, each of which is its angles and then its speeds."""

    def __init__(
        self,
        robot: Robot,
        index: int,
        trunk: TrunkMotion,
        before: ca.SX,
        now: ca.SX,
        elapsed_s: ca.SX,
    ) -> None:
        angles, self._speeds = sym.triples((before + now) / 2)
        self._robot, self._leg = robot, Leg(robot, index, angles)
        self._corrections = ca.SX.sym("corrections", CORRECTIONS.size)
        accelerations = (now - before)[3:] / elapsed_s
        self._torques = leg_torques(
            robot, self._leg, self._corrections, trunk, self._speeds, accelerations
        )

    def force_world(self, acting: ca.SX, corrections: ca.SX, rotation: ca.SX) -> ca.SX:
        """The ground's push is what explains the rest of the joints' acceleration."""
        leg, sent = self._leg, SENT.split(acting)
        torques = sent.offset[leg.joints] - sent.stiffness[leg.joints] * leg.angles
        torques -= sent.damping[leg.joints] * self._speeds
        torques -= ca.substitute(self._torques, self._corrections, corrections)
        return leg.solve(leg.force_to_torque(rotation), torques)

    def evidence(self, in_air: ca.SX) -> ca.SX:
        return EVIDENCE.join(
            in_air=in_air,
            torques=ca.substitute(self._torques, self._corrections, 0 * self._corrections),
            slopes=ca.jacobian(self._torques, self._corrections).T,
            angles=self._leg.angles,
            speeds=self._speeds,
        )
