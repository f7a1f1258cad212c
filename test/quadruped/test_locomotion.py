"""A quick, seeded part of the envelope in docs/results.md. Ground truth judges every run."""

import numpy as np
import pytest
from control_helpers import cheetah, start, succeed, trot

from msddp_mpc.settings.config import Config
from msddp_mpc.settings.gaits import load_gaits
from msddp_mpc.settings.keys import variant_values
from msddp_mpc.sim.controller import Hooks
from msddp_mpc.sim.loop import Simulation, run
from msddp_mpc.sim.scenarios.scenario import load_scenario

GAIT_SPEEDS = {
    "auto": 1.0,
    "trot": 1.0,
    "flying_trot": 2.0,
    "bound": 2.0,
    "pace": 1.0,
    "pronk": 1.0,
}


@pytest.mark.parametrize(
    ("name", "seed"), [("trot", 0), *(("run_jump", seed) for seed in range(6))]
)
def test_built_in_scenarios_succeed(name, seed):
    succeed(Simulation(load_scenario(name), cheetah(), Config(), seed))


@pytest.mark.parametrize(
    "twist", [(-0.5, 0, 0), (2, 0, 0), (3.7, 0, 0), (0, 0.5, 0), (0, -0.5, 0), (1.5, 0.5, -2)]
)
def test_trot_follows_its_command(twist):
    succeed(start(2.5 + abs(twist[0]) / 1.5, trot(*twist)))


def test_trot_turns_through_full_turns_from_any_heading():
    result = succeed(start(10, trot(0.5, 0, 2), start_yaw=3.0))
    assert result.trace.truth.roll_pitch_yaw()[-1, 2] > 3.0 + 6 * np.pi


def test_every_built_in_gait_has_a_speed_here():
    assert set(load_gaits()) == {*GAIT_SPEEDS, "stand"}


@pytest.mark.parametrize(("gait", "vx"), GAIT_SPEEDS.items())
def test_gait_changes_from_the_trot_holds_for_twenty_seconds_and_changes_back(gait, vx):
    changes = [{"time": 1.57, "gait": gait}, {"time": 21.7, "gait": "trot"}]
    succeed(start(23.5, trot(vx), *changes, expect={"tracking": "all"}))


@pytest.mark.parametrize(
    ("gait", "together", "apart"),
    [("trot", (0, 3), (0, 1)), ("bound", (0, 1), (0, 2)), ("pace", (0, 2), (0, 1))],
)
def test_feet_touch_the_ground_in_the_pattern_of_the_gait(gait, together, apart):
    contacts = succeed(start(2.5, {"gait": gait, "vx": 0.5})).trace.truth.foot_contacts[500:]
    assert np.mean(np.equal(*contacts.T[[*together]])) > 0.85
    assert np.mean(np.logical_and(*contacts.T[[*apart]])) < 0.1


def test_stand_brings_a_running_robot_to_rest_whatever_the_velocity_command():
    result = run(start(4.5, trot(1.5), {"time": 1.5, "gait": "stand"}))
    assert result.trace.truth.foot_contacts[-250:].all()
    assert np.abs(result.report.end.reached).max() < 0.02


def test_starting_to_trot_keeps_two_feet_down():
    assert succeed(start(2, trot(0.5))).report.longest_flight_s < 0.02


def test_a_users_own_gait_runs(tmp_path):
    phases = "{front_right: 0.25, front_left: 0.75, hind_right: 0, hind_left: 0.5}"
    (tmp_path / "gaits.yaml").write_text(f"walk: {{period_s: 0.6, duty: 0.75, phases: {phases}}}")
    changes = {"gait.file": str(tmp_path / "gaits.yaml")}
    result = succeed(start(3, {"gait": "walk", "vx": 0.3}, changes=changes))
    assert result.trace.truth.foot_contacts[500:].sum(axis=1).mean() == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("command", [trot(0.5), {"gait": "stand"}], ids=["trot", "stand"])
def test_survives_a_push_from_any_side_at_any_phase(command, seed):
    push = {"time": (0.8, 1.12), "speed": 1.0, "direction": "any"}
    succeed(start(3.5, command, pushes=[push], seed=seed))


@pytest.mark.parametrize(
    "world",
    [
        {"payload": 2.0},
        {"friction": 0.4},
        {"slope_deg": 10.0},
        {"slope_deg": -10.0},
        {"slope_deg": 10.0, "start_yaw": 1.0},
        {"step_height": 0.04},
        {"step_height": -0.04},
        {"policy_delay": 0.02},
    ],
    ids=str,
)
def test_trot_copes_with_what_it_is_not_told(world):
    succeed(start(3.5, trot(0.8), **world))


@pytest.mark.parametrize("gait", ["trot", "stand"])
@pytest.mark.parametrize("payload", [0.0, 2.0])
def test_at_zero_command_it_keeps_its_place_and_height(gait, payload):
    result = succeed(start(5, {"gait": gait}, payload=payload, expect={"drift": 0.02}))
    assert result.report.end.height_m == pytest.approx(cheetah().stand_height, abs=0.01)


@pytest.mark.parametrize("gait", ["trot", "stand"])
def test_drift_in_the_estimated_height_leaves_the_real_height_alone(gait):
    class Rising(Hooks):
        def estimate(self, body):
            body.position_world[2] += 0.03 * body.time
            return body

    result = succeed(start(6, {"gait": gait}, hooks=Rising()))
    assert result.trace.estimate.position_world[-1, 2] > cheetah().stand_height + 0.15
    assert result.report.end.height_m == pytest.approx(cheetah().stand_height, abs=0.01)


@pytest.mark.parametrize(("gait", "vx"), [("stand", 0), ("trot", 1), ("pace", 0.5), ("pronk", 0.5)])
def test_jumps_out_of_any_gait(gait, vx):
    jump = {"time": 1.0, "jump": 0.35}
    succeed(start(3.5, {"gait": gait, "vx": vx}, jump, expect={"flight_time": 0.32}))


@pytest.mark.parametrize("variant", ["ms_ilqr", "ss_ddp", "ss_ilqr", "filqr", "gn_ilqr"])
def test_every_variant_trots(variant):
    succeed(start(2.5, trot(0.8, 0, 0.5), changes=variant_values(variant)))


@pytest.mark.parametrize("rate_hz", [20, 73, 200])
def test_mpc_runs_at_rates_that_do_not_divide_its_step(rate_hz):
    result = succeed(start(2.5, trot(0.8), changes={"mpc.rate_hz": rate_hz}))
    assert result.report.mpc_cycles == pytest.approx(2.5 * rate_hz, abs=2)


def test_feedback_gains_keep_the_trunk_level_when_policies_are_late():
    def wobble(scale):
        changes = {"low_level.feedback_scale": scale}
        trace = run(
            start(3, trot(0.8), changes=changes, policy_delay=0.02), stop_at_fall=True
        ).trace
        return trace.truth.roll_pitch_yaw()[:, :2].std()

    assert wobble(1.0) < 0.5 * wobble(0.0)
