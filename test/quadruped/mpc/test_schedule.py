import numpy as np
import pytest
from control_helpers import cheetah

from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.gait.manager import GaitManager, Situation
from msddp_mpc.quadruped.gait.ramp import Bounds, VelocityRamp
from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import CommandConfig
from msddp_mpc.settings.gaits import Gait, load_gaits


def in_stance(manager, knot):
    takeoffs, touchdowns, _ = manager.schedule.state.swings.transpose(2, 0, 1)
    return ~((takeoffs <= knot) & (knot < touchdowns)).any(axis=1)


def run_lengths(flags):
    """Of the runs that both begin and end inside the sequence."""
    return np.diff(np.flatnonzero(np.diff(flags)))


def random_gait(random):
    legs = ["front_right", "front_left", "hind_right", "hind_left"]
    phases = dict(zip(legs, random.random(4), strict=True))
    period, duty = random.uniform(0.3, 1.0), random.uniform(0.2, 0.8)
    return Gait(period_s=period, duty=duty, phases=phases, max_speed_m_s=3)


@pytest.mark.parametrize("seed", range(12))
def test_any_requests_leave_the_near_future_alone_and_make_no_hasty_step(seed):
    random = np.random.default_rng(seed)
    gaits = [*load_gaits().values(), random_gait(random), random_gait(random)]
    manager = GaitManager(cheetah(), gaits[0], CommandConfig())
    contacts, promised = [], None
    for knot in range(3000):
        if random.random() < 0.02:
            manager.configure(gaits[random.integers(len(gaits))], CommandConfig())
        if random.random() < 0.03:
            manager.ask_twist(tuple(random.uniform(-3, 3, 3) * random.integers(2)))
        if random.random() < 0.004:
            manager.ask_jump(random.uniform(0.06, 0.6))
        manager.update(knot, 0.01, Situation())
        soon = [in_stance(manager, knot + ahead).tolist() for ahead in range(5)]
        assert promised is None or soon[:4] == promised
        promised = soon[1:]
        contacts.append(soon[0])
        assert np.all(manager.schedule.state.flights[:, 2] > 0)
    for leg in np.transpose(contacts):
        assert run_lengths(leg).min() >= 5


@pytest.mark.parametrize(("vx", "stance_knots"), [(0.0, 16), (1.0, 16), (3.5, 8)])
def test_speed_shortens_the_stance_but_not_the_swing(vx, stance_knots):
    manager = GaitManager(cheetah(), load_gaits()["trot"], CommandConfig())
    manager.ask_twist((vx, 0.0, 0.0))
    contacts = []
    for knot in range(600):
        manager.update(knot, 0.01, Situation())
        contacts.append(in_stance(manager, knot)[0])
    assert set(run_lengths(contacts[400:])) == {stance_knots, 16}


def test_ramp_limits_acceleration_and_arrives():
    ramp, limits = VelocityRamp(load_robot()), CommandConfig()
    speeds = []
    for _ in range(200):
        ramp.aim((9.0, 0.0, 0.0), limits, Bounds())
        ramp.advance(0.02)
        speeds.append(ramp.state.twist[0])
    assert np.diff(speeds).max() == pytest.approx(0.02 * limits.acceleration_m_s2)
    assert speeds[-1] == limits.max_forward_m_s


def test_a_tight_turn_gives_up_speed_not_yaw_rate():
    ramp = VelocityRamp(load_robot())
    ramp.aim((4.0, 0.0, 2.0), CommandConfig(), Bounds())
    assert ramp.state.target == pytest.approx((2.0, 0.0, 2.0))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("period_s: 0.4, dutty: 0.5", "unknown key 'dutty'; did you mean 'duty'"),
        ("period_s: 4, duty: 0.5", "period_s is 4.*0.2 to 1"),
        ("period_s: 0.2, duty: 0.9", "at least 0.06 s"),
    ],
)
def test_a_wrong_gait_file_is_explained(tmp_path, fields, message):
    phases = "{front_right: 0, front_left: 0, hind_right: 0, hind_left: 0}"
    (tmp_path / "mine.yaml").write_text(f"hop: {{{fields}, phases: {phases}}}")
    with pytest.raises(InputError, match=f"mine.yaml: hop.*{message}"):
        load_gaits(str(tmp_path / "mine.yaml"))


def walking(gait, until_knot):
    manager = GaitManager(cheetah(), load_gaits()[gait], CommandConfig())
    manager.ask_twist((0.5, 0.0, 0.0))
    for knot in range(until_knot):
        manager.update(knot, 0.01, Situation())
    return manager


@pytest.mark.parametrize("now", range(200, 232, 5))
def test_the_other_feet_wait_for_one_that_lands_late(now):
    manager = walking("trot", now)
    leg = int(in_stance(manager, now).argmin())
    touchdown, was_down = manager.schedule.upcoming()[leg][0][1] + 10, in_stance(manager, now + 1)
    manager.update(now, 0.01, Situation(late_touchdowns=((leg, touchdown),)))
    manager.ask_twist((1.5, 0.0, 0.0))  # new steps must wait too
    manager.update(now + 1, 0.01, Situation())
    for knot in range(now + 1, touchdown - 3):
        assert not in_stance(manager, knot)[leg] and in_stance(manager, knot)[was_down].all()
    assert in_stance(manager, touchdown)[leg]


@pytest.mark.parametrize("now", range(200, 258, 9))
def test_a_push_hurries_a_swing_from_where_it_is(now):
    def progress(swing):
        return (now + 1 - swing[0]) / (swing[1] - swing[0])

    manager = walking("auto", now)
    before = [swings[0] for swings in manager.schedule.upcoming()]
    manager.update(now, 0.01, Situation(velocity=0.5 + 2j))
    assert manager.ramp.state.twist[1] == 2 and manager.ramp.state.target == (0.5, 0, 0)
    for old, (new, _) in zip(before, manager.schedule.upcoming(), strict=True):
        if old[0] <= now < old[1] - 2:
            assert new[1] - new[0] < 12 and progress(new) == pytest.approx(progress(old), abs=0.05)
