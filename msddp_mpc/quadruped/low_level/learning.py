"""Learns what the URDF does not say: the legs' real inertia and friction, and the loop's delay.

In the air, a leg's torques must explain its motion. For each possible delay, least squares fits
corrections to the leg's model. The delay is the one whose fit leaves least unexplained.
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc.records import Record, buffer
from msddp_mpc.quadruped.dynamics.legs import Leg, TrunkMotion
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.low_level.forecast import LONGEST_DELAY_TICKS, History
from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.robot import Robot

# Each is added to the URDF's value. `links` is a share of the links' own inertia and weight.
CORRECTIONS = sym.Layout(armature=3, damping=3, friction=3, foot_mass=1, links=1)
# One tick of a leg: its torques by the URDF, their slopes in the corrections, and its mean state.
EVIDENCE = sym.Layout(in_air=1, torques=3, slopes=3 * CORRECTIONS.size, angles=3, speeds=3)
# A motor's torque is offset - stiffness * angle - damping * speed.
SENT = sym.Layout(offset=12, stiffness=12, damping=12)

_COUNT = CORRECTIONS.size
_IDENTITY = np.eye(_COUNT)
_LARGEST = 8.0  # the bound on a correction, in units of its spread
_WINDOW_TICKS = 5  # averaging over these takes the noise out of the accelerations
_LONGEST_STEP_TICKS = 3  # between samples; a longer one blurs the accelerations
_FIT_EVERY = 8  # windows, once the first swings are past
_MEMORY_WINDOWS = 300  # with a leg in the air, after which old ones are forgotten
_NOISE = 0.008  # a torque's standard deviation, in weight times leg length
_OUTLIER = 4.0  # times the usual misfit: the foot has hit something
_FOOT_MASS_STEP = 0.002  # of the robot's mass
_DELAYS = LONGEST_DELAY_TICKS + 1
_FIRST_DELAY_S = 0.004  # until a leg has swung. Guessing none would let a slow loop ring
_FIRST_MISFIT = 1e3
_FIRST_ARMATURE = 0.3  # the share of it that is believed until then
_DELAY_PENALTY = 3.0  # the misfit, in variances, that a tick of delay must save to be believed


def leg_torques(
    leg: Leg, corrections: ca.SX, trunk: TrunkMotion, speeds: ca.SX, accelerations: ca.SX
) -> ca.SX:
    """The torques that give a free leg this motion, with friction and the learnt corrections."""
    robot, added = leg.robot, CORRECTIONS.split(corrections)
    armature, damping, friction = (
        sym.constant(values[leg.joints])
        for values in (robot.armature, robot.joint_damping, robot.joint_friction)
    )
    torques, foot_force = leg.inverse_dynamics(trunk, speeds, accelerations)
    torques += added.links * (torques - armature * accelerations) + added.armature * accelerations
    torques += added.foot_mass * (leg.jacobian(leg.foot).T @ foot_force)
    dry = (friction + added.friction) * sym.clip(speeds, -1, 1)
    return torques + (damping + added.damping) * speeds + dry


@dataclass
class LearnerState(Record):
    corrections: Array = buffer()  # a row of `CORRECTIONS` for each leg
    evidence: Array = buffer()  # each leg's `EVIDENCE` over one window, the newest tick first
    moments: Array = buffer()  # sums of products of the slopes and each delay's unexplained torques
    fits: Array = buffer()  # each leg's corrections for each delay, in units of their spread
    usual_misfit: Array = buffer()  # of each leg, in variances
    delay_s: float = _FIRST_DELAY_S
    foot_mass: float = 0.0  # kg; the legs' mean correction, in steps, for the MPC
    ticks: int = 0  # in the present window
    windows: int = 0  # that had a leg in the air
    unfitted: int = 0  # such windows since the last fit


class Learner:
    def __init__(self, robot: Robot) -> None:
        scale = Scale.of(robot)
        self._noise = _NOISE * scale.weight_n * robot.leg_length
        self._limits = robot.torque_limits
        self._spread, self._lowest = _priors(robot, scale)
        self.state = LearnerState(
            corrections=np.zeros((4, _COUNT)),
            evidence=np.zeros((_WINDOW_TICKS, 4, EVIDENCE.size)),
            moments=np.zeros((4, _COUNT + _DELAYS, _COUNT + _DELAYS)),
            fits=np.zeros((4, _COUNT, _DELAYS)),
            usual_misfit=np.full(4, _FIRST_MISFIT),
        )
        # Too much inertia in the law makes a leg ring, and too little only makes it lag.
        armature = CORRECTIONS.views(self.state.corrections).armature
        armature[:] = (_FIRST_ARMATURE - 1) * robot.armature.reshape(4, 3)
        self._prior = (self.state.corrections / self._spread)[..., None]
        self._columns = EVIDENCE.views(self.state.evidence)
        self._lagged = np.add.outer(np.arange(_DELAYS), np.arange(_WINDOW_TICKS))
        self._foot_mass_step = _FOOT_MASS_STEP * robot.mass
        self._known_delay_s, self._learns_joints = 0.0, True

    def configure(self, known_delay_s: float, learns_joints: bool) -> None:
        self._known_delay_s, self._learns_joints = known_delay_s, learns_joints
        self.state.delay_s = known_delay_s or self.state.delay_s
        self.state.corrections *= learns_joints
        self.state.foot_mass *= learns_joints

    def forget(self) -> None:
        """Start again, as after a fall: legs that flail against the ground teach nonsense."""
        state = self.state
        state.moments[:] = state.fits[:] = 0
        state.corrections[:] = self._learns_joints * self._prior[..., 0] * self._spread
        state.usual_misfit[:], state.delay_s = _FIRST_MISFIT, self._known_delay_s or _FIRST_DELAY_S
        state.foot_mass, state.ticks, state.windows, state.unfitted = 0.0, 0, 0, 0

    def add(self, evidence: Array, sent: History, ticks: int) -> None:
        """Learn from the legs' motion during the last `ticks` rows of `sent`."""
        state = self.state
        if ticks > _LONGEST_STEP_TICKS:
            state.ticks = 0
            return
        for _ in range(ticks):
            state.evidence[1:] = state.evidence[:-1]
            state.evidence[0] = evidence
        state.ticks += ticks
        if state.ticks >= _WINDOW_TICKS:
            state.ticks = 0
            in_air = self._columns.in_air.min(axis=0).ravel()
            if in_air.any():
                self._accumulate(in_air, sent)
                state.windows, state.unfitted = state.windows + 1, state.unfitted + 1
        elif state.unfitted > min(state.windows // 30, _FIT_EVERY - 1):  # spreads the work
            state.unfitted = 0
            self._fit()

    def _accumulate(self, in_air: Array, sent: History) -> None:
        state, seen, commands, lagged = self.state, self._columns, sent.columns, self._lagged
        acted = commands.offset[lagged]
        if commands.damping[0, 0]:  # the motors have a loop of their own
            acted -= commands.stiffness[lagged] * seen.angles.reshape(-1, 12)
            acted -= commands.damping[lagged] * seen.speeds.reshape(-1, 12)
            acted = np.clip(acted, -self._limits, self._limits)
        acted = acted.sum(axis=1) / _WINDOW_TICKS
        mean = EVIDENCE.views(state.evidence.sum(axis=0) / _WINDOW_TICKS)
        slopes = mean.slopes.reshape(4, 3, _COUNT) * self._spread / self._noise
        unexplained = (acted.T.reshape(4, 3, _DELAYS) - mean.torques[..., None]) / self._noise
        misfit = np.square(unexplained - slopes @ state.fits).sum(axis=1).min(axis=1)
        if not math.isfinite(misfit.sum()):
            return
        bound = _OUTLIER**2 * (1 + state.usual_misfit)
        weights = in_air / (1 + np.square(misfit / bound))
        state.usual_misfit += 0.2 * in_air * (np.minimum(misfit, bound) - state.usual_misfit)
        rows = np.concatenate((slopes, unexplained), axis=2)
        state.moments *= 1 - weights[:, None, None] / _MEMORY_WINDOWS
        state.moments += rows.transpose(0, 2, 1) * weights[:, None, None] @ rows

    def _fit(self) -> None:
        state, moments = self.state, self.state.moments
        normal = moments[:, :_COUNT, :_COUNT] + _IDENTITY
        mixed = moments[:, :_COUNT, _COUNT:] + self._prior
        state.fits[:] = np.linalg.solve(normal, mixed)
        misfits = np.einsum("lii->i", moments)[_COUNT:] - (mixed * state.fits).sum(axis=(0, 1))
        ticks = self._known_delay_s / TICK_S or _least(
            misfits + _DELAY_PENALTY * np.arange(_DELAYS)
        )
        state.delay_s = ticks * TICK_S
        if self._learns_joints:
            first = min(int(ticks), _DELAYS - 2)
            fit = state.fits[:, :, first : first + 2] @ (first + 1 - ticks, ticks - first)
            state.corrections[:] = self._spread * _within(normal, fit, self._lowest)
            mass = float(CORRECTIONS.views(state.corrections).foot_mass.mean())
            if abs(mass - state.foot_mass) > self._foot_mass_step:
                state.foot_mass += math.copysign(self._foot_mass_step, mass - state.foot_mass)


def _within(normal: Array, fit: Array, lowest: Array) -> Array:
    """Bound a least-squares fit: clamp what is outside, and fit the rest again."""
    excess = fit.clip(lowest, _LARGEST) - fit
    if excess.any():
        held = 1e8 * (excess != 0)
        held_normal = normal + held[:, None] * _IDENTITY
        fit = fit + np.linalg.solve(held_normal, (held * excess)[..., None])[..., 0]
    return fit.clip(lowest, _LARGEST)


def _least(values: Array) -> float:
    """Where a parabola through the least value and its neighbours has its minimum."""
    index = int(values.argmin())
    if not 0 < index < len(values) - 1:
        return index
    before, at, after = values[index - 1 : index + 2].tolist()
    return float(index + (before - after) / (2 * (before - 2 * at + after) + 1e-12))


def _priors(robot: Robot, scale: Scale) -> tuple[Array, Array]:
    """Each correction's prior standard deviation, and in those units its least physical value."""
    torque = scale.weight_n * robot.leg_length
    spread = CORRECTIONS.flat(
        armature=(0.004 * robot.mass * robot.leg_length**2,) * 3,
        damping=(0.008 * torque * scale.time,) * 3,
        friction=(0.005 * torque,) * 3,
        foot_mass=0.01 * robot.mass,
        links=0.1,
    )
    lowest = np.zeros((4, _COUNT))
    parts = CORRECTIONS.views(lowest)
    parts.armature[:] = -robot.armature.reshape(4, 3)
    parts.damping[:] = -robot.joint_damping.reshape(4, 3)
    parts.friction[:] = -robot.joint_friction.reshape(4, 3)
    parts.foot_mass[:, 0], parts.links[:] = -0.2 * robot.link_masses[:, 2], -0.4
    return np.array(spread), lowest / spread
