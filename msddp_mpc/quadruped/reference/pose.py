"""The trunk's pose: limited to what the legs allow, ramped, and trimmed until it is met."""

from dataclasses import dataclass, field

import numpy as np
from pinocchio import rpy

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.ramp import spell
from msddp_mpc.quadruped.signals import BodyState, Pose
from msddp_mpc.robot import Robot

_LARGEST_RAD = 0.5
_LOWEST_HIP, _SPARE_LENGTH, _DEEPEST = 0.44, 0.04, 0.35  # legs
_HIGHEST = 0.15  # of the standing height
_SPARE_RAD = 0.2  # of the joint that moves a foot sideways
_HALF_STANCE_S = 0.08
_WHILE_STEPPING = 0.9  # the most that the parts' shares of their ranges may add up to
_RATE_RAD_S, _RATE_M_S = 1.0, 0.15
_TRIM_PER_S = 2.5
_LARGEST_TRIM_RAD, _LARGEST_TRIM_M = 0.15, 0.03
_SHARES = np.linspace(1, 0, 21)


@dataclass
class PoseState(Record):
    """Each pose is in the order of `Pose`."""

    asked: tuple[float, ...] = tuple(Pose())
    limited_for: tuple[float, ...] = ()  # the pose, speed, height and share that gave `target`
    target: Array = field(default_factory=lambda: np.zeros(4))
    ramped: Array = field(default_factory=lambda: np.zeros(4))
    trim: Array = field(default_factory=lambda: np.zeros(4))  # an integrator on the pose's error
    reference: tuple[float, ...] = tuple(Pose())  # what the plan is to follow


class PoseReference:
    """Turns the pose that is asked for into the one that the plan is to follow."""

    def __init__(self, robot: Robot) -> None:
        self._robot, scale = robot, Scale.of(robot)
        self._rates = np.array([*[_RATE_RAD_S / scale.time] * 3, _RATE_M_S * scale.speed])
        self._largest_trim = np.array([*[_LARGEST_TRIM_RAD] * 3, _LARGEST_TRIM_M * scale.length])
        self._standing_m = float(robot.com[2] - robot.stand_feet[:, 2].mean())
        self._raised_m, self.state = 0.0, PoseState()

    def configure(self, height_ratio: float) -> None:
        self._raised_m = (height_ratio - 1) * self._robot.stand_height

    def ask(self, pose: Pose) -> None:
        self.state.asked = tuple(pose)

    def halt(self) -> None:
        self.state = PoseState(self.state.asked)

    @property
    def is_idle(self) -> bool:
        return not (any(self.state.asked) or any(self.state.reference))

    @property
    def is_away(self) -> bool:
        """Whether the trunk has yet to reach its normal stance."""
        return max(map(abs, self.state.ramped.tolist())) > 1e-6

    @property
    def com_height_m(self) -> float:
        """The height of the centre of mass over the feet's centres that the plan is to have."""
        return self._standing_m + self._raised_m + self.state.reference[3]

    @property
    def warnings(self) -> dict[str, str]:
        asked, target = self.state.asked, self.state.target
        if self.state.limited_for[:4] != asked or tuple(target.tolist()) == asked:
            return {}
        cause = "the legs' reach" if self.state.limited_for[-1] == 1 else "what the steps need"
        return {"pose": f"the pose {spell(asked)} is cut to {spell(target)} by {cause}"}

    def update(
        self,
        elapsed_s: float,
        speed_m_s: float,
        seen: tuple[Array, Array, BodyState] | None,
        share: float,
    ) -> None:
        """Move the reference on, within this `share` of its range.

        `seen` is the last plan's reference and first state, and the estimate. None: do not trim.
        """
        state = self.state
        case = (*state.asked, round(speed_m_s, 1), self._raised_m, share)
        if case != state.limited_for:
            state.limited_for, state.target = case, self._limit(*case[4:])
        step = self._rates * elapsed_s
        change = (state.target - state.ramped).clip(-step, step)
        state.ramped += change
        if not share or not any(state.asked):
            state.trim -= state.trim.clip(-step / 4, step / 4)
        elif seen and np.abs(change).max() < 1e-9:
            # The plan is of the centre of mass, which moves within the trunk as the legs fold.
            reference, observed, body = seen
            too_low_m = reference[5] - self._robot.com[2] - body.position_world[2]
            shortfall = np.append(reference[:3] - observed[:3], too_low_m)
            state.trim += min(_TRIM_PER_S * elapsed_s, 0.5) * (shortfall - state.trim)
            state.trim.clip(-self._largest_trim, self._largest_trim, out=state.trim)
        state.reference = tuple((state.ramped + state.trim).round(9).tolist())

    def _limit(self, speed_m_s: float, raised_m: float, room: float) -> Array:
        """The largest share of the pose that leaves every leg its stroke."""
        robot, length = self._robot, self._robot.leg_length
        highest = [*[_LARGEST_RAD] * 3, max(_HIGHEST * robot.stand_height - raised_m, 0)]
        ends = room * np.array([[*[-_LARGEST_RAD] * 3, -_DEEPEST * length], highest])
        asked = np.clip(self.state.asked, *ends)
        hips, longest = (
            np.array([getattr(k, part) for k in knees(robot)]) for part in ("hip", "longest")
        )
        sideways = np.minimum(
            robot.upper_limits - robot.stand_angles, robot.stand_angles - robot.lower_limits
        )[::3]
        demand = np.abs(asked[:3]).sum() / _LARGEST_RAD + max(-asked[3], 0) / (_DEEPEST * length)
        for share in _SHARES[(_SHARES * demand <= _WHILE_STEPPING) | (speed_m_s == 0)]:
            rotation = rpy.rpyToMatrix(*(share * asked[:3]))
            legs = hips @ rotation.T - robot.stand_feet + (0, 0, raised_m + share * asked[3])
            _, aside, down = (legs @ rotation).T
            reach = np.hypot(np.hypot(*legs.T[:2]) + speed_m_s * _HALF_STANCE_S, legs[:, 2])
            if (
                (legs[:, 2] > _LOWEST_HIP * length).all()
                and (reach < longest - _SPARE_LENGTH * length).all()
                and (np.abs(np.arctan2(aside, down)) < sideways - _SPARE_RAD).all()
            ):
                break
        return np.asarray(share * asked)
