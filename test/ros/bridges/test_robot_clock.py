import numpy as np
import pytest

from msddp_mpc.ros.bridges import robot_clock

MS = 10**6


def stamps(monkeypatch, counters, host, wraps=1 << 64):
    clock, now = robot_clock.RobotClock(wraps), iter(host)
    monkeypatch.setattr(robot_clock.time, "time_ns", lambda: 10**18 + int(next(now)))
    return [stamp and stamp - 10**18 for stamp in map(clock.stamp_ns, map(int, counters))]


def test_stamps_follow_the_counter_through_jitter_and_its_wrap(monkeypatch):
    ticks, wraps = 2 * MS * np.arange(1000), 2**32 * MS
    host = ticks + np.r_[0, np.random.default_rng(0).integers(0, 9 * MS, 999)]
    assert stamps(monkeypatch, (ticks + wraps - 500 * MS) % wraps, host, wraps) == ticks.tolist()


def test_fast_repeated_and_old_samples_are_skipped_and_a_restart_is_a_gap(monkeypatch):
    counters = MS * np.array([5000, 5001, 5002, 5002, 4990, 5004, 3])
    found = stamps(monkeypatch, counters, MS * np.arange(7))
    assert found == [0, None, 2 * MS, None, None, 4 * MS, 1004 * MS]


@pytest.mark.parametrize("ppm", [-100, -50, 50, 100])
def test_a_drifting_counter_stays_near_this_computers_time(monkeypatch, ppm):
    sent = 20 * MS * np.arange(90_000)
    host = sent + np.random.default_rng(0).exponential(2 * MS, len(sent))
    found = np.array(stamps(monkeypatch, sent * (1 + ppm / 1e6), host))
    assert np.abs(found - sent)[3000:].max() < 2 * MS
