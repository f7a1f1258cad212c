"""Judges a run by the simulator's ground truth, for `sim` and `run` alike."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.quadruped.gait.ramp import Bounds, VelocityRamp
from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.measures.trace import Truth
from msddp_mpc.sim.scenarios.scenario import Expect, Scenario, Segment, Velocity

FALL_TILT = math.radians(60)
FALL_HEIGHT = 0.35  # of the standing height
MOST_FAILED_SOLVES = 0.1  # of all cycles; the controller rides out a few
SETTLING_S = 0.5  # after a ramp
RECOVERY_S = 1.5  # after a push or a jump command; the jump's flight must begin within it
GETTING_UP_S = 6.0
SHORTEST_MEAN_S = 0.3
END_S = 1.0
SHORTEST_SWING_S = 0.05  # a shorter loss of contact is a bounce
DEFAULT_STRIDE_S = 0.3  # where the feet show none

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Tracking:
    """A segment's command, and the means over its steady part (heading frame), or None."""

    start: float
    end: float
    gait: str
    asked: Velocity
    reached: Velocity | None = None
    height_m: float | None = None
    drift_m_s: float | None = None  # only at zero command
    cost_of_transport: float | None = None  # the motors' positive work, per weight and distance
    touchdown_m_s: float | None = None  # the mean speed at which a foot sinks as it lands


@dataclass(frozen=True)
class Jump:
    """The longest flight after a jump command, and the mean speed over the stride before it."""

    time: float
    asked_flight_s: float
    flight_s: float = 0.0
    takeoff: float | None = None
    speed_m_s: float | None = None


@dataclass(frozen=True)
class Report:
    """What a run showed. Its fields are the keys of `--json`."""

    seed: int
    duration_s: float
    fell_at: float | None
    non_foot_contact_at: float | None
    segments: list[Tracking]
    end: Tracking
    jumps: list[Jump]
    longest_flight_s: float
    lowest_height_m: float
    distance_m: float  # along the first heading
    barrel_rolls: int  # whole turns about the trunk's length
    mpc_cycles: int
    failed_solves: int
    mpc_cycle_ms: dict[str, float | None]
    failures: list[str] = field(default_factory=list)

    @property
    def fell(self) -> bool:
        """Whether the trunk ever tipped over or sank."""
        return self.fell_at is not None

    @property
    def success(self) -> bool:
        """Whether the robot stayed up and did all that the scenario expects."""
        return not self.failures

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {"success": self.success, "fell": self.fell, **asdict(self)}


def has_fallen(robot: Robot, quaternion_xyzw: Array, height: Array | float) -> Any:
    """Whether the trunk has tipped over or sunk, for one sample or an array of them."""
    x, y = quaternion_xyzw[..., 0], quaternion_xyzw[..., 1]
    upright = 1 - 2 * (x * x + y * y) > math.cos(FALL_TILT)
    return ~(upright & (height > FALL_HEIGHT * robot.stand_height))


def _up_from_s(scenario: Scenario) -> float:
    """From when a fall counts: the robot has time to get up after the last `recover`."""
    times = [command.time + GETTING_UP_S for command in scenario.commands if command.recover]
    return min(max(times, default=0.0), scenario.duration - 0.1)


def must_be_upright(scenario: Scenario, time: Array | float) -> Any:
    """Whether a fall counts at these times: not while getting up, nor in a barrel roll."""
    must = time >= _up_from_s(scenario)
    for start in _rolls_asked(scenario):
        must &= (time < start) | (time > start + RECOVERY_S)
    return must


def _rolls_asked(scenario: Scenario) -> list[float]:
    return [command.time for command in scenario.commands if command.barrel_roll]


def percentiles_ms(times_s: ArrayLike) -> dict[str, float | None]:
    """Median, p99 and maximum; None without samples."""
    times = np.asarray(times_s, dtype=float)
    values = (1e3 * np.percentile(times, [50, 99, 100])).tolist() if times.size else [None] * 3
    return dict(zip(("median", "p99", "max"), values, strict=True))


def evaluate(
    scenario: Scenario,
    robot: Robot,
    config: Config,
    truth: Truth,
    cycle_times_s: ArrayLike,
    failed_solves: int = 0,
    seed: int = 0,
    refusals: Sequence[str] = (),
) -> Report:
    """Measure a run, whose times count from the scenario's start."""
    time, posed_yaw = truth.time, np.zeros(len(truth.time))
    for command in scenario.commands:
        if command.yaw is not None:
            posed_yaw[time >= command.time] = command.yaw
    velocity = truth.velocity_heading(posed_yaw)
    flights = _spans(time, ~truth.foot_contacts.any(axis=1) & ~truth.body_touches)
    jumps = [(command.time, command.jump) for command in scenario.commands if command.jump]
    calm = np.ones(len(time), dtype=bool)
    for upset in (
        [kick.time for kick in scenario.kicks(seed)]
        + [start for start, _ in jumps]
        + _rolls_asked(scenario)
    ):
        calm[slice(*np.searchsorted(time, [upset, upset + RECOVERY_S]))] = False

    up, upright = time >= _up_from_s(scenario), must_be_upright(scenario, time)

    def track(segment: Segment, steady: Mask) -> Tracking:
        return _track(truth, velocity, segment, steady & (time < segment.end), config.gait.name)

    segments = scenario.segments()
    steady_from = list(_steady_times(segments, robot, config))
    end_from = max(scenario.duration - END_S, min(steady_from[-1], scenario.duration - END_S / 2))
    last = segments[-1]
    report = Report(
        seed=seed,
        duration_s=round(float(time[-1]) + TICK_S, 6) if len(time) else 0.0,
        fell_at=_first(time, upright & has_fallen(robot, truth.quaternion_xyzw, truth.height)),
        non_foot_contact_at=_first(time, up & truth.body_touches),
        segments=[track(s, calm & (time >= t)) for s, t in zip(segments, steady_from, strict=True)],
        end=track(Segment(max(end_from, 0), last.end, last.gait, last.velocity), time >= end_from),
        jumps=[_jump(truth, velocity, flights, *jump) for jump in jumps if jump[0] < last.end],
        longest_flight_s=max((end - start for start, end in flights), default=0.0),
        lowest_height_m=float(truth.height.min()) if len(time) else 0.0,
        distance_m=_distance_m(truth, scenario.world.start_yaw),
        barrel_rolls=_whole_rolls(truth) if _rolls_asked(scenario) and len(time) else 0,
        mpc_cycles=int(np.size(cycle_times_s)),
        failed_solves=failed_solves,
        mpc_cycle_ms=percentiles_ms(cycle_times_s),
    )
    report.failures.extend([*_failures(report, scenario), *refusals])
    return report


def _distance_m(truth: Truth, yaw: float) -> float:
    if not len(truth.time):
        return 0.0
    x, y, _ = (truth.position_world[-1] - truth.position_world[0]).tolist()
    return float(x * math.cos(yaw) + y * math.sin(yaw))


def _whole_rolls(truth: Truth) -> int:
    rolls = np.unwrap(truth.roll_pitch_yaw()[:, 0])
    return round(float(rolls[-1] - rolls[0]) / math.tau)


def _first(time: Array, mask: Mask) -> float | None:
    return round(float(time[mask.argmax()]), 6) if mask.any() else None


def _spans(time: Array, mask: Mask) -> list[tuple[float, float]]:
    """Start and end of each stretch in which `mask` holds."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    times = time[np.minimum(edges, len(time) - 1)].tolist()
    return list(zip(times[::2], times[1::2], strict=True))


def _steady_times(segments: list[Segment], robot: Robot, config: Config) -> Iterator[float]:
    """When each segment's ramp is over and the robot has had time to settle."""
    ramp = VelocityRamp(robot)
    for segment in segments:
        ramp.aim(segment.velocity, config.command, Bounds())
        yield segment.start + ramp.state.remaining_s + SETTLING_S
        ramp.advance(segment.end - segment.start)


def _track(truth: Truth, velocity: Array, segment: Segment, steady: Mask, gait: str) -> Tracking:
    asked = (segment.start, segment.end, segment.gait or gait, segment.velocity)
    steps = np.flatnonzero(steady[:-1] & steady[1:])
    steady_s = float(np.sum(truth.time[steps + 1] - truth.time[steps]))
    if steady_s < SHORTEST_MEAN_S:
        return Tracking(*asked)
    vx, vy, yaw_rate = velocity[steady].mean(axis=0).tolist()
    moved = np.sum(truth.position_world[steps + 1] - truth.position_world[steps], axis=0)
    drift = None if any(segment.velocity) else math.hypot(*moved[:2]) / steady_s
    power, speed = float(truth.power_w_kg[steady].mean()), math.hypot(vx, vy)
    cost = power / (GRAVITY * speed) if any(segment.velocity[:2]) and speed > 0.05 else None
    height_m = float(truth.height[steady].mean())
    return Tracking(
        *asked, (vx, vy, yaw_rate), height_m, drift, cost, _touchdown_m_s(truth, steady)
    )


def _touchdown_m_s(truth: Truth, steady: Mask) -> float | None:
    speeds = []
    for contacts, z in zip(truth.foot_contacts.T, truth.feet_z_world.T, strict=True):
        for start, end in _spans(truth.time, ~contacts):
            at = int(np.searchsorted(truth.time, end))
            if end - start > SHORTEST_SWING_S and steady[at] and contacts[at]:
                speeds.append((z[at - 1] - z[at]) / (end - truth.time[at - 1]))
    return float(np.mean(speeds)) if speeds else None


def _jump(
    truth: Truth, velocity: Array, flights: list[tuple[float, float]], time: float, asked: float
) -> Jump:
    candidates = [span for span in flights if time <= span[0] <= time + RECOVERY_S]
    if not candidates:
        return Jump(time, asked)
    takeoff, landing = max(candidates, key=lambda span: span[1] - span[0])
    stride = (truth.time >= takeoff - _stride_s(truth, takeoff)) & (truth.time <= takeoff)
    return Jump(
        time, asked, round(landing - takeoff, 6), takeoff, float(velocity[stride, 0].mean())
    )


def _stride_s(truth: Truth, before: float) -> float:
    """The usual time from one touchdown of a foot to its next, shortly before this time."""
    recent = (truth.time > before - RECOVERY_S) & (truth.time < before)
    strides: list[float] = []
    for contacts in truth.foot_contacts[recent].T:
        swings = _spans(truth.time[recent], ~contacts)[: None if contacts[-1] else -1]
        strides += np.diff(
            [end for start, end in swings if end - start > SHORTEST_SWING_S]
        ).tolist()
    return float(np.median(strides)) if strides else DEFAULT_STRIDE_S


def _failures(report: Report, scenario: Scenario) -> Iterator[str]:
    if report.fell:
        yield f"fell at {report.fell_at:.2f} s"
    elif report.duration_s < scenario.duration - 0.05:
        yield f"ended early, at {report.duration_s:.2f} s"
    elif report.failed_solves >= MOST_FAILED_SOLVES * report.mpc_cycles:
        yield f"{report.failed_solves} of {report.mpc_cycles} MPC cycles gave no policy"
    elif report.barrel_rolls != (asked := len(_rolls_asked(scenario))):
        yield f"made {report.barrel_rolls} of {asked} barrel rolls"
    elif scenario.expect is not None:
        if scenario.expect.feet_only and report.non_foot_contact_at is not None:
            yield f"more than the feet touched the ground at {report.non_foot_contact_at:.2f} s"
        least, most = scenario.expect.distance or (-math.inf, math.inf)
        if not least <= report.distance_m <= most:
            yield f"went {report.distance_m:.2f} m, not {least:.3g} to {most:.3g}"
        yield from _jump_failures(report, scenario.expect)
        yield from _tracking_failures(report, scenario.expect)


def _jump_failures(report: Report, expect: Expect) -> Iterator[str]:
    flight_s = min((jump.flight_s for jump in report.jumps), default=report.longest_flight_s)
    if expect.flight_time is not None and flight_s < expect.flight_time - 1e-9:
        yield f"flew for {flight_s:.3f} s, not {expect.flight_time:g}"
    speed = min((jump.speed_m_s or 0.0 for jump in report.jumps), default=0.0)
    if expect.jump_speed is not None and speed < expect.jump_speed:
        yield f"jumped at {speed:.2f} m/s, not {expect.jump_speed:g}"


def _tracking_failures(report: Report, expect: Expect) -> Iterator[str]:
    steady = [segment for segment in report.segments if segment.reached is not None]
    judged = {None: [], "end": [report.end], "all": [*steady, report.end]}[expect.tracking]
    for part in judged:
        if part.reached is None:
            yield "the run is too short to measure its velocity"
            continue
        axes = zip(("vx", "vy", "yaw_rate"), part.asked, part.reached, strict=True)
        for axis, asked, reached in axes:
            if abs(reached - asked) > max(expect.tolerance, expect.relative_tolerance * abs(asked)):
                yield f"{axis} was {reached:.2f}, not {asked:g}, up to {part.end:g} s"
    if expect.drift is not None:
        drifts = [part.drift_m_s for part in steady if part.drift_m_s is not None]
        if not drifts:
            yield "no steady stretch at zero command to measure drift in"
        elif max(drifts) > expect.drift:
            yield f"drifted at {max(drifts):.3f} m/s, more than {expect.drift:g}"
