import math

import pytest

from msddp_mpc.errors import InputError
from msddp_mpc.sim.scenarios.scenario import Segment, built_in_scenarios, load_scenario


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "s.yaml").write_text(text)
        return load_scenario(tmp_path / "s.yaml")

    return from_text


def test_every_built_in_scenario_loads():
    assert {"trot", "run_jump"} <= set(built_in_scenarios())
    assert all(load_scenario(name).duration > 0 for name in built_in_scenarios())


def test_a_command_changes_only_the_keys_that_it_names(load):
    scenario = load("""
duration: 6
commands:
  - {time: 3, vx: 0}
  - {time: 0, gait: trot}
  - {time: 1, vx: 0.5}
  - {time: 1, yaw_rate: 1}
  - {time: 2.5, jump: 0.35}
pushes:
world:
""")
    assert scenario.segments() == [
        Segment(0, 1, "trot", (0, 0, 0)),
        Segment(1, 3, "trot", (0.5, 0, 1)),
        Segment(3, 6, "trot", (0, 0, 1)),
    ]


def test_random_pushes_follow_the_seed_and_cover_their_ranges(load):
    scenario = load("""
duration: 6
pushes:
  - {time: [1, 2], speed: 0.4, direction: side}
  - {time: 3, speed: 1, direction: any}
  - {time: 4, speed: 1, direction: right}
  - {time: 5, velocity: [1, 2, 3]}
""")
    assert scenario.kicks(7) == scenario.kicks(7)
    sides, anywhere, right, fixed = zip(*map(scenario.kicks, range(200)), strict=True)
    assert 1 <= min(k.time for k in sides) < 1.05 < 1.95 < max(k.time for k in sides) <= 2
    assert {kick.velocity for kick in sides} == {(0, 0.4, 0), (0, -0.4, 0)}
    assert len({(kick.velocity[0] > 0, kick.velocity[1] > 0) for kick in anywhere}) == 4
    assert all(math.hypot(*kick.velocity) == pytest.approx(1) for kick in anywhere)
    assert {(kick.time, kick.velocity) for kick in right + fixed} == {
        (4, (0, -1, 0)),
        (5, (1, 2, 3)),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duraton: 1", "did you mean 'duration'"),
        ("duration: 0", "duration is 0"),
        ("duration: 1e9", "the range is 0 to 7200"),
        ("duration: 1\ncommands: [{time: 0, vx: .inf}]", r"commands\[0\].vx is inf"),
        ("duration: 1\ncommands: [{time: 0, vx: 0,5}]", "decimals with a point"),
        ("duration: 1\ncommands: [{vx: 1}]", r"commands\[0\].time is missing"),
        ("duration: 1\ncommands: {time: 0}", "should be a list"),
        ("duration: 1\npushes: [{time: [1, 0], velocity: [0, 1, 0]}]", "earliest, latest"),
        ("duration: 1\npushes: [{time: 0, speed: 1}]", "both speed and direction"),
        ("duration: 1\npushes: [{time: 0, velocity: [0, 1]}]", r"velocity\[2\] is missing"),
        ("duration: 1\nworld: {slope: 5}", "did you mean 'slope_deg'"),
        ("duration: 1\nexpect: {flight: 5}", "did you mean 'flight_time'"),
    ],
)
def test_a_wrong_scenario_is_explained(load, text, message):
    with pytest.raises(InputError, match=rf"s\.yaml: .*{message}"):
        load(text)


def test_an_entry_after_the_end_gets_a_warning(load, caplog):
    load("duration: 1\npushes: [{time: 2, velocity: [0, 1, 0]}]")
    assert "before the entry at 2 s" in caplog.text
