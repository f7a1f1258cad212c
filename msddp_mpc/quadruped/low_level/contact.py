"""Estimates each foot's force, from its leg's motion and torques, and the friction, from slips."""

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.legs import Leg, TrunkMotion
from msddp_mpc.quadruped.low_level.learning import CORRECTIONS, EVIDENCE, SENT, leg_torques
from msddp_mpc.quadruped.signals import NO_SLIP

_SLIDING = 0.3  # of the robot's speed, or at least of 1 m/s at Mini Cheetah's size
_SLIPS_S = 0.02  # the time constant of the estimate while a foot slides
_LEAST_FRICTION = 0.04
_REGAINED_PER_S = (0.075, 0.15)  # added, and as a share: only trying shows that the ice has ended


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


def estimate_friction(
    old: ca.SX, feet: list[tuple[ca.SX, ca.SX]], normal: ca.SX, speed_m_s: ca.SX, elapsed_s: ca.SX
) -> ca.SX:
    """The next coefficient, from each foot's velocity and force, which in a slip is on the cone."""
    new = old
    for velocity, force in feet:
        sinking, pressing = ca.dot(velocity, normal), ca.dot(force, normal)
        slip_m_s = ca.norm_2(velocity - sinking * normal)
        ratio = ca.norm_2(force - pressing * normal) / ca.fmax(pressing, 1e-3)
        slides = (slip_m_s > _SLIDING * speed_m_s) * (ca.fabs(sinking) < slip_m_s / 2)
        known = ca.fmin(new, 1)
        known += sym.lag(elapsed_s, _SLIPS_S) * (ca.fmin(ratio, 1) - known)
        new = ca.if_else(slides, known, new)
    new += elapsed_s * (_REGAINED_PER_S[0] + _REGAINED_PER_S[1] * new)
    return ca.if_else(new > 1.1, NO_SLIP, ca.fmax(new, _LEAST_FRICTION))
