import dataclasses
import json
from pathlib import Path

import pytest

from msddp_mpc.cli.main import main
from msddp_mpc.errors import InputError
from msddp_mpc.paths import data_path
from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import VARIANTS, parameters, with_changes
from msddp_mpc.settings.sources import load_config


def write(path, text):
    path.write_text(text)
    return str(path)


def test_each_source_overrides_those_before_it(tmp_path):
    variant = write(tmp_path / "v.yaml", "weights: {roll: 1, pitch: 1, yaw: 1, height: 1}")
    own = {"weights": {"pitch": 2, "yaw": 2, "height": 2}}
    robot = dataclasses.replace(load_robot(), config_overrides=own)
    file = write(tmp_path / "c.yaml", "weights: {yaw: 3}\nweights.height: 3")
    weights = load_config(variant, file, ["weights.height=4e0"], robot).weights
    assert (weights.roll, weights.pitch, weights.yaw, weights.height) == (1, 2, 3, 4)
    assert weights.force == Config().weights.force


def test_the_variant_option_overrides_the_files_variant(tmp_path):
    file = write(tmp_path / "c.yaml", "variant: ss_ddp")
    assert load_config(None, file).solver.segments == 1
    assert load_config("ms_ilqr", file) == load_config("ms_ilqr")


@pytest.mark.parametrize("after", VARIANTS)
def test_changing_variant_leaves_nothing_of_the_last_one(after):
    for before in VARIANTS:
        changed = with_changes(load_config(before), {"variant": after})
        assert changed == load_config(after)


def test_a_ros_parameter_file_is_read(tmp_path):
    text = """
/robot/mpc:
  ros__parameters: {use_sim_time: true, weights: {roll: 7}, mpc.rate_hz: 100}
/**:
  ros__parameters: {weights.roll: 5, weights.yaw: 6}
robot:
  low_level:
    ros__parameters: {low_level: {feedback_scale: 0}}
teleop:
  ros__parameters: {axis.linear: 1}
"""
    changes = {"weights.roll": 7, "weights.yaw": 6, "mpc.rate_hz": 100}
    expected = with_changes(Config(), {**changes, "low_level.feedback_scale": 0})
    assert load_config(config_file=write(tmp_path / "c.yaml", text)) == expected


@pytest.mark.parametrize("text", ["1", "1.0", "1e0", "'1'"])
def test_a_whole_number_may_be_written_in_any_way(text):
    solver = load_config(sets=[f"solver.{key}={text}" for key in ("order", "segments")]).solver
    assert [(type(v), v) for v in (solver.order, solver.segments)] == [(int, 1)] * 2


def test_a_gait_file_is_found_beside_the_configuration(tmp_path):
    gaits = write(tmp_path / "mine.yaml", data_path("config/gaits.yaml").read_text())
    file = write(tmp_path / "c.yaml", "gait: {file: mine.yaml}")
    assert load_config(config_file=file).gait.file == gaits


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("solver.ordr=1", "did you mean 'solver.order'"),
        ("rate_hz=100", "did you mean 'mpc.rate_hz'"),
        ("solver=1", "solver is a section"),
        ("solver.order", "KEY=VALUE"),
        ("solver.order=3", "solver.order is 3: should be 1 or 2"),
        ("solver.max_iterations=2.5", "solver.max_iterations is 2.5"),
        ("weights.roll=-1", "the range is 0 to"),
        ("weights.roll=.nan", "weights.roll is nan"),
        ("weights.roll=", "weights.roll is empty"),
        ("variant=ms_dpp", "did you mean 'ms_ddp'"),
    ],
)
def test_a_bad_assignment_is_explained(assignment, message):
    with pytest.raises(InputError, match=message):
        load_config(sets=[assignment])


@pytest.mark.parametrize(
    "text",
    [
        "weights: {roll: -1}",
        "weights: {roll: 1}\nweights.roll: 2",
        "wieghts: {roll: 1}",
        "teleop: {ros__parameters: {a: 1}}",
    ],
)
def test_a_bad_file_is_named_and_not_the_sources_after_it(tmp_path, text):
    with pytest.raises(InputError, match=r"c\.yaml: "):
        load_config("ms_ddp", write(tmp_path / "c.yaml", text), ["weights.yaw=1"])


def test_every_parameter_has_a_description_and_numbers_have_a_range():
    for leaf in parameters():
        assert leaf.description, leaf.key
        if leaf.type in (int, float) and not leaf.choices:
            assert leaf.minimum <= leaf.default <= leaf.maximum, leaf.key
    assert "estimator.source" in [leaf.key for leaf in parameters() if leaf.read_only]


def test_printed_values_read_back_as_a_configuration(tmp_path, capsys):
    assert main(["parameters", "--json", "--variant", "filqr"]) == 0
    text = capsys.readouterr().out
    assert json.loads(text)["solver.order"] == 1
    file = write(tmp_path / "c.yaml", text)
    assert load_config(config_file=file) == load_config("filqr")


def test_the_reference_page_is_current(capsys):
    assert main(["parameters", "--markdown"]) == 0
    page = (Path(__file__).parents[2] / "docs/parameters.md").read_text(encoding="utf-8")
    assert page == capsys.readouterr().out, "msddp-mpc parameters --markdown > docs/parameters.md"
