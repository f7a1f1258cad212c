"""Nothing that a user wrote is dropped in silence."""

import pytest

from msddp_mpc.cli.main import main
from msddp_mpc.errors import InputError
from msddp_mpc.settings.config_files import read_config_file
from msddp_mpc.settings.keys import flatten
from msddp_mpc.settings.sources import load_config

LIMIT = "{ros__parameters: {safety.torque_ratio: 0.3}}"
TWO_ROBOTS = f"/a/mpc: {LIMIT}\nb: {{mpc: {{ros__parameters: {{weights.roll: 50}}}}}}"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "c.yaml").write_text(text)
        return tmp_path / "c.yaml"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "safety: {torque_ratio: 0.3}\nestimator: {ros__parameters: {estimator.source: odom}}",
        "low_level: {ros__parameters: {safety: {torque_ratio: 0.3}}, feedback_scale: 1}",
        "safety.torque_ratio: 0.3\nteleop: {ros__parameters: {axis.linear: 1}}",
        f"/**: {{ros__parameters: {{safety.torque_ratio: 1}}}}\n/**/low_level: {LIMIT}",
        *(f"{name}: {LIMIT}" for name in ("mpc", "/a/b/low_level", "/a/**", "mujoco_bridge")),
    ],
)
def test_a_limit_takes_effect_wherever_it_is_ours(file, text, caplog):
    assert load_config(config_file=file(text)).safety.torque_ratio == 0.3
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"mpc: {{ros__parameters: {{}}}}\nlow_lvl: {LIMIT}", "torque_ratio.*'low_level'"),
        ("mpc: {ros_parameters: {weights.roll: 1}}", "ros__parameters"),
        ("mpc: {ros__parameters: {torque_ratio: 0.3}}", "safety.torque_ratio"),
        ("/**: {ros__parameters: {torque_ratio: 0.3}}", "safety.torque_ratio"),
        ("/**: {ros__parameters: {safty.torque_ratio: 0.3}}", "safety.torque_ratio"),
        ("estimator: {ros__parameters: {publish_ft: false}}", "publish_tf"),
        ("publish_tf: 3", "publish_tf is 3: should be true or false"),
        (f"safety.torque_ratio: 0.5\n/**: {LIMIT}", "both 0.5 and 0.3"),
        (TWO_ROBOTS, "several robots, /a and /b"),
        ("gait: {name: gallop}", "unknown gait 'gallop'"),
        ("gait: {file: none.yaml}", "none.yaml"),
    ],
)
def test_what_cannot_take_effect_is_refused_by_name(file, text, named):
    with pytest.raises(InputError, match=rf"c\.yaml: .*{named}"):
        load_config(config_file=file(text))


def test_what_is_skipped_is_named(file, caplog):
    text = f"/**: {{ros__parameters: {{map.size: 3}}}}\narm_driver: {LIMIT}"
    assert load_config(config_file=file(text)) == load_config()
    assert "map.size is skipped" in caplog.text
    assert "safety.torque_ratio is skipped: it is under /arm_driver" in caplog.text


def test_each_robot_gets_the_values_of_its_own_namespace(file):
    assert read_config_file(file(TWO_ROBOTS), "/a").values == {"safety.torque_ratio": 0.3}
    assert read_config_file(file(TWO_ROBOTS), "/b").values == {"weights.roll": 50}


def test_the_robot_and_seed_of_a_file_count_unless_an_option_is_given(file, tmp_path, capsys):
    (tmp_path / "dog.yaml").write_text("{urdf: mini_cheetah, config: {weights.roll: 7}}")
    (tmp_path / "s.yaml").write_text("duration: 0.02")
    path = str(file("{robot: dog.yaml, seed: 5}"))
    default = flatten(load_config())["weights.roll"]
    for arguments, shown in [
        (["parameters"], '"weights.roll": 7.0'),
        (["parameters", "--robot", "mini_cheetah"], f'"weights.roll": {default}'),
        (["sim", str(tmp_path / "s.yaml")], '"seed": 5'),
        (["sim", str(tmp_path / "s.yaml"), "--seed", "0"], '"seed": 0'),
    ]:
        assert main([*arguments, "--config", path, "--json"]) == 0
        assert shown in capsys.readouterr().out


def test_a_dump_does_not_carry_how_a_simulation_was_started_onto_a_robot(file):
    dumped = "robot: '', config: '', autostart: true, use_sim_time: true, realtime_priority: 0"
    own = read_config_file(file(f"/low_level: {{ros__parameters: {{{dumped}}}}}")).of_node(
        "low_level"
    )
    assert own["autostart"] and not own.keys() & {"use_sim_time", "realtime_priority"}
