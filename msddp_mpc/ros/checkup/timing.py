"""Checks the sensors' rates, jitter, latency and clocks."""

from collections.abc import Iterator

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.ros.bridges.watchdog import TIMEOUT_S
from msddp_mpc.ros.checkup.findings import Finding, graded

# The rates that are wanted, enough, and needed.
_RATES_HZ = {"joint_states": (500, 400, 180), "imu/data": (500, 180, 90)}
_OTHER_CLOCK_S = 1.0


def of_stream(topic: str, stamps_s: Array, arrivals_s: Array) -> Iterator[Finding]:
    """Check one topic's stamps, rate, jitter and latency. Arrivals are by our own clock."""
    steps_s = np.diff(stamps_s)
    if (share := float(np.mean(steps_s <= 0))) > 0.05 or steps_s.min() < 0:
        how = (
            "are all zero" if not stamps_s.any() else f"repeat or go back in {share:.1%} of samples"
        )
        yield Finding("fault", topic, f"its stamps {how}; each must be later than the last")
        return
    wanted, enough, needed = _RATES_HZ[topic]
    rate_hz = len(steps_s) / steps_s.sum()
    level = graded(-rate_hz, -enough, -needed)
    advice = "" if level == "ok" else f", where the controller is made for {wanted} Hz"
    yield Finding(level, topic, f"comes at {rate_hz:.0f} Hz{advice}")

    if not 0.9 < (pace := steps_s.sum() / max(np.ptp(arrivals_s), 1e-9)) < 1.1:
        text = f"its stamps advance {pace:.2g} s each second; only a simulator's may"
        yield Finding("warning", topic, text)
        return
    gaps_s, ages_s = np.diff(arrivals_s), arrivals_s - stamps_s
    jitter_s = float(np.percentile(np.abs(gaps_s - 1 / rate_hz), 99))
    text = f"its jitter is {jitter_s * 1e3:.1f} ms, and its longest gap {gaps_s.max() * 1e3:.0f} ms"
    if gaps_s.max() > TIMEOUT_S:
        yield Finding("fault", topic, f"{text}; the motors go limp after {TIMEOUT_S * 1e3:.0f} ms")
    else:
        yield Finding(graded(jitter_s, 0.004, 0.015), topic, text)
    if abs(age_s := float(np.median(ages_s))) > _OTHER_CLOCK_S:
        yield Finding("ok", topic, "is not stamped by this computer's clock: latency is not known")
    else:
        level = graded(abs(age_s), 0.005, 0.015)
        advice = "" if level == "ok" else ": its latency is too long, or its clock is not ours"
        yield Finding(level, topic, f"arrives {age_s * 1e3:.1f} ms after its stamp{advice}")


def of_clocks(joints: tuple[Array, Array], imu: tuple[Array, Array]) -> Finding:
    """Check that both topics are stamped by one clock, given each one's stamps and arrivals."""
    apart_s = joints[0] - np.interp(joints[1], imu[1], imu[0])
    worst_s = max(abs(float(np.median(part))) for part in np.array_split(apart_s, 3))
    level = graded(worst_s, 0.01, 0.04)
    if level == "ok":
        return Finding(level, "stamps", "joint_states and imu/data agree on the time")
    text = (
        f"joint_states and imu/data are stamped {worst_s:.3g} s apart when they arrive together: "
        "they come from two clocks, or one is late. Stamp both by one clock"
    )
    return Finding(level, "stamps", text)
