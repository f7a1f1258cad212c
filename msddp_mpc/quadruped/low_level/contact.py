"""Estimates the force on a foot from its leg's measured motion and the torques sent."""

import casadi as ca

from msddp_mpc.quadruped.dynamics.legs import Leg, TrunkMotion
from msddp_mpc.quadruped.low_level.learning import CORRECTIONS, EVIDENCE, SENT, leg_torques


class ContactEstimate:
    """One leg's inverse dynamics, with its mean angles and speeds between the last two samples."""

    def __init__(self, leg: Leg, trunk: TrunkMotion, speeds: ca.SX, accelerations: ca.SX) -> None:
        self._leg, self._speeds = leg, speeds
        self._corrections = ca.SX.sym("corrections", CORRECTIONS.size)
        self._torques = leg_torques(leg, self._corrections, trunk, speeds, accelerations)

    def sent_torques(self, acting: ca.SX) -> ca.SX:
        """What the motors should have given, by the `SENT` that was acting."""
        leg, sent = self._leg, SENT.split(acting)
        spring = sent.offset[leg.joints] - sent.stiffness[leg.joints] * leg.angles
        return spring - sent.damping[leg.joints] * self._speeds

    def force_world(self, torques: ca.SX, corrections: ca.SX, rotation: ca.SX) -> ca.SX:
        """The force on the foot, from the part of the motors' `torques` that moved nothing."""
        spare = torques - ca.substitute(self._torques, self._corrections, corrections)
        return self._leg.solve(self._leg.force_to_torque(rotation), spare)

    def evidence(self, in_air: ca.SX) -> ca.SX:
        """The `EVIDENCE` of this tick, for the learner."""
        return EVIDENCE.join(
            in_air=in_air,
            torques=ca.substitute(self._torques, self._corrections, 0 * self._corrections),
            slopes=ca.jacobian(self._torques, self._corrections).T,
            angles=self._leg.angles,
            speeds=self._speeds,
        )
