import json

import numpy as np
import pytest
import urdfs
from numpy.testing import assert_allclose, assert_array_equal
from urdfs import change, plain, position

from msddp_mpc.cli.main import main
from msddp_mpc.errors import InputError
from msddp_mpc.robot import load_robot, robot_from_urdf


@pytest.fixture
def overridden(tmp_path):
    def load(lines, urdf=None):
        (tmp_path / "dog.urdf").write_text(urdfs.text(plain() if urdf is None else urdf))
        (tmp_path / "dog.yaml").write_text(f"urdf: dog.urdf\n{lines}")
        robot = load_robot(tmp_path / "dog.yaml")
        again = robot_from_urdf(robot.urdf)
        for name, value in vars(robot).items():
            if isinstance(value, np.ndarray | float) and name != "root_pose":
                assert_array_equal(getattr(again, name), value, err_msg=name)
        return robot

    return load


def test_joint_values_go_by_wildcard_and_later_entries_win(overridden):
    robot = overridden(
        "joints:\n  '*3': {effort: 1000, armature: 1e-3, friction: 0.1, lower: -2}\n"
        "  b3: {effort: 9, velocity: 2, damping: 0.5, rest: -1.9}"
    )
    assert_array_equal(robot.torque_limits[:6], [20, 20, 9, 20, 20, 1000])
    values = (robot.speed_limits, robot.armature, robot.joint_friction, robot.joint_damping)
    assert [each[2] for each in values] == [2, 1e-3, 0.1, 0.5]
    assert (robot.lower_limits[2], robot.rest_angles[2]) == (-2, -1.9)


def test_a_reversed_joint_counts_the_other_way(overridden):
    urdf = change(plain(), "joint[@name='b3']/limit", upper="-0.5")
    before, after = overridden("", urdf), overridden("joints: {b3: {reversed: true}}", urdf)
    assert after.stand_angles[2] == pytest.approx(-before.stand_angles[2])
    assert (after.lower_limits[2], after.upper_limits[2]) == (0.5, 2.9)
    assert_allclose(after.stand_feet, before.stand_feet, atol=1e-8)


@pytest.mark.parametrize(
    ("knees", "signs"),
    [("backward", [-1, -1]), ("forward", [1, 1]), ("inward", [-1, 1]), ("outward", [1, -1])],
)
def test_knees_point_as_asked(knees, signs, overridden):
    robot = overridden(f"knees: {knees}")
    leads = [position(robot, f"{x}_shank")[0] - position(robot, f"{x}_toe")[0] for x in "bd"]
    assert_array_equal(np.sign(leads), signs)


def test_height_feet_mass_and_inertia_can_be_set(overridden):
    robot = overridden(
        "stand_height: 0.25\nfoot_radius: 0.03\nlinks:\n  '*_toe': {foot: [0, 0, -0.01]}\n"
        "  body: {mass: 6, com: [0.01, 0, 0], inertia: [0.1, 0.2, 0.25]}"
    )
    assert_allclose([robot.stand_height, robot.foot_radius, robot.leg_length], [0.25, 0.03, 0.41])
    assert_allclose([robot.trunk_mass, robot.trunk_com[0]], [6, 0.01])
    assert_allclose(robot.trunk_inertia, np.diag([0.1, 0.2, 0.25]))
    assert overridden("mass: 12").trunk_mass == pytest.approx(6.8)


def test_the_robot_can_face_the_other_way(overridden):
    assert overridden("forward: -x").foot_names == ("a_toe", "d_toe", "c_toe", "b_toe")


def test_named_feet_and_locked_joints_settle_what_was_refused(overridden):
    urdf = plain(urdfs.leg("arm", 0, 0))
    assert overridden("feet: [a_toe, b_toe, c_toe, d_toe]", urdf).model.nv == 18
    wheeled = change(plain(), "joint[@type='fixed']", type="continuous")
    assert overridden("locked_joints: {'?4': 0}", wheeled).foot_names[0] == "b_toe"


def test_a_built_in_robot_can_be_overridden(tmp_path, cheetah):
    (tmp_path / "low.yaml").write_text("urdf: mini_cheetah\nstand_height: 0.22")
    robot = load_robot(tmp_path / "low.yaml")
    assert robot.stand_height == pytest.approx(0.22)
    assert_array_equal(robot.armature, cheetah.armature)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("kness: inward", "did you mean 'knees'"),
        ("joints: {b3: {efort: 1}}", "did you mean 'effort'"),
        ("joints: {b33: {effort: 1}}", "did you mean 'b3'"),
        ("joints: {b3: {stand: 3}}", "'b3'.*outside its limits"),
        ("joints: {b3: {stand: -0.8}}", "'b_toe' on level ground"),
        ("feet: [a_toe, b_toe, c_toe, d_too]", "did you mean 'd_toe'"),
        ("feet: [a_toe, b_toe, c_toe, d_hip]", "'d_hip' is moved by d1"),
        ("stand_height: 0.6", "b1, b2, b3.*stand_height"),
        ("joints: {b3: {friction: 18}}", "'b3' needs 21.6 N m to stand"),
        ("imu: {link: b_hip}", "'b_hip' is not a link of the trunk"),
        ("mass: 2", "weigh 5.2 kg"),
        ("foot_radius: 0.5", "foot_radius"),
        ("forward: z", "different axes"),
    ],
)
def test_a_wrong_override_is_refused_by_name(lines, message, overridden):
    with pytest.raises(InputError, match=f"dog.yaml: .*{message}"):
        overridden(lines)


def test_the_config_section_reaches_the_controller(overridden, tmp_path, capsys):
    overridden("config:\n  weights: {height: 123}")
    assert main(["parameters", "--json", "--robot", str(tmp_path / "dog.yaml")]) == 0
    assert json.loads(capsys.readouterr().out)["weights.height"] == 123
    overridden("config:\n  weights: {heigth: 123}")
    assert main(["robot", str(tmp_path / "dog.yaml")]) == 2
    assert "weights.height" in capsys.readouterr().err


def test_a_gait_file_is_found_beside_the_robot_file(overridden, tmp_path):
    (tmp_path / "gaits.yaml").touch()
    robot = overridden("config: {gait: {file: gaits.yaml}}")
    assert robot.config_overrides == {"gait": {"file": str(tmp_path / "gaits.yaml")}}


def test_the_command_prints_what_was_inferred(overridden, tmp_path, capsys):
    robot, path = overridden("knees: inward"), str(tmp_path / "dog.yaml")
    assert main(["robot", path]) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in (*robot.joint_names, *robot.foot_names, *robot.notes))
    assert main(["robot", "--robot", path, "--json"]) == 0
    legs = json.loads(capsys.readouterr().out)["legs"]
    assert [leg["knee"] for leg in legs] == ["backward", "backward", "forward", "forward"]
    assert main(["robot", path, "--urdf"]) == 0
    assert capsys.readouterr().out == robot.urdf
