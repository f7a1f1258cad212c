"""Descriptions as people publish them."""

import re

import numpy as np
import pinocchio as pin
import pytest
import urdfs
from control_helpers import succeed, trot
from urdfs import change, joint, link, plain, text

from msddp_mpc.cli.main import main
from msddp_mpc.errors import InputError
from msddp_mpc.paths import data_path
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.robot import load_robot, robot_from_urdf
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.loop import Simulation, run
from msddp_mpc.sim.scenarios.scenario import Scenario

CHEETAH = data_path("resource/mini_cheetah.urdf").read_text()
XACRO = 'xmlns:xacro="http://www.ros.org/wiki/xacro"'


def with_file(folder, overrides, urdf=CHEETAH):
    (folder / "dog.urdf").write_text(urdf)
    (folder / "dog.yaml").write_text(f"urdf: dog.urdf\n{overrides}")
    return load_robot(folder / "dog.yaml")


def notes(robot):
    return " ".join(robot.notes)


@pytest.fixture
def package(tmp_path):
    """A clone that is named otherwise than its package."""
    folder = tmp_path / "my clone"
    (folder / "urdf").mkdir(parents=True)
    (folder / "package.xml").write_text("<package><name>dog_description</name></package>")
    mass = '<xacro:arg name="kg" default="5"/><xacro:property name="kg" value="$(arg kg)"/>'
    (folder / "urdf/mass.xacro").write_text(f"<robot {XACRO}>{mass}</robot>", "utf-16")
    include = '<xacro:include filename="$(find dog_description)/urdf/mass.xacro"/>'
    top = text(plain()).replace('"plain">', f'"plain" {XACRO}>{include}')
    (folder / "urdf/dog.urdf.xacro").write_text(top.replace('"5.0"', '"${kg + 1}"'))
    return folder


def test_xacro_is_expanded_with_its_includes_and_arguments(package):
    assert load_robot(package / "urdf/dog.urdf.xacro").mass == pytest.approx(11.2)
    file = "{urdf: 'package://dog_description/urdf/dog.urdf.xacro', xacro_args: {kg: 7}}"
    (package / "dog.yaml").write_text(file)
    assert load_robot(package / "dog.yaml").mass == pytest.approx(13.2)


def test_urls_name_any_file(package, tmp_path, monkeypatch):
    assert load_robot((package / "urdf/dog.urdf.xacro").as_uri()).name == "plain"
    with pytest.raises(InputError, match="no ROS package 'dog_description'"):
        load_robot("package://dog_description/urdf/dog.urdf.xacro")
    (tmp_path / "share").mkdir()
    package = package.rename(tmp_path / "share/dog_description")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert load_robot("package://dog_description/urdf/dog.urdf.xacro").name == "plain"
    (package / "s.yaml").write_text("duration: 0.02")
    files = ["--config", "package://msddp_mpc/config/ms_ilqr.yaml", "--record", tmp_path / "bag"]
    assert main(["sim", "package://dog_description/s.yaml", *map(str, files)]) == 0
    assert main(["replay", (tmp_path / "bag").as_uri()]) == 0


def test_an_include_cannot_bring_entities(package):
    (package / "urdf/mass.xacro").write_text('<!DOCTYPE r [<!ENTITY a "aa">]><robot>&a;</robot>')
    with pytest.raises(InputError, match=r"mass\.xacro.*entities"):
        load_robot(package / "urdf/dog.urdf.xacro")


def under_root(urdf, name, xyz="0 0 0", rpy="0 0 0"):
    root = link(name) + joint("mount", name, "base_link", xyz, rpy=rpy)
    return urdf.replace('<link name="base_link">', root + '<link name="base_link">')


@pytest.mark.parametrize(("quarters", "named"), [(1, "has y"), (2, "has -x"), (3, "has -y")])
@pytest.mark.parametrize("words", [("F", "H"), ("front_", "rear_"), ("Fore", "Back")])
def test_names_show_which_end_is_the_front(quarters, named, words, cheetah):
    urdf = under_root(CHEETAH, "cad", rpy=f"0 0 {quarters * np.pi / 2}")
    for old, new in zip("FH", words, strict=True):
        urdf = urdf.replace(f'"{old}R_', f'"{new}R_').replace(f'"{old}L_', f'"{new}L_')
    robot = robot_from_urdf(urdf)
    assert robot.joint_names[0] == f"{words[0]}R_abad_joint"
    assert robot.stand_feet == pytest.approx(cheetah.stand_feet)
    assert f"{named} forward" in notes(robot)


def test_a_guess_at_the_front_is_said_and_an_override_outlasts_the_names(tmp_path):
    assert "do not show which end is the front" in notes(urdfs.load(plain()))
    backwards = with_file(tmp_path, "forward: -x")
    assert backwards.joint_names[0] == "HL_abad_joint"
    assert robot_from_urdf(backwards.urdf).joint_names == backwards.joint_names


@pytest.mark.parametrize("root", ["base_footprint", "world"])
def test_the_root_of_the_tf_tree_is_kept(root):
    robot = robot_from_urdf(under_root(CHEETAH, root, "0 0 0.3", "0 0 0.5"))
    assert (robot.base_link, robot.root_link) == ("base_link", root)
    mount = pin.SE3(pin.rpy.rpyToMatrix(0, 0, 0.5), np.array([0, 0, 0.3])).homogeneous
    assert robot.root_pose @ mount == pytest.approx(np.eye(4))


def test_wheels_a_spine_and_an_arm_are_held_still():
    arm = "".join(
        link(f"arm{n}", 0.1)
        + joint(f"e{n}", f"arm{n - 1}" if n else "body", f"arm{n}", axis="0 1 0")
        for n in range(6)
    )
    urdf = plain(link("rear", 1) + joint("spine", "body", "rear", axis="0 1 0") + arm)
    for name in "ad":
        change(urdf, f"joint[@name='{name}1']/parent", link="rear")
    for name in "abcd":
        change(urdf, f"joint[@name='{name}4']", type="continuous")
    wheel = '<cylinder radius="0.06" length="0.03"'
    robot = robot_from_urdf(text(urdf).replace('<sphere radius="0.02"', wheel))
    assert robot.joint_names == urdfs.load(plain()).joint_names
    assert robot.foot_radius == 0.06
    assert all(name in notes(robot) for name in ("spine", "a4", "e5"))


def test_names_that_look_like_numbers_are_names(tmp_path):
    urdf = CHEETAH.replace("FR_knee_joint", "010").replace("FL_knee_joint", "1.50")
    robot = with_file(tmp_path, "joints: {010: {effort: 20}, 1.50: {effort: 21}}", urdf)
    assert robot.torque_limits[[2, 5]].tolist() == [20, 21]


@pytest.mark.parametrize(
    "overrides", ['joints: {"*": {lower: -45, upper: 45}}', "imu: {rpy: [180, 0, 0]}"]
)
def test_degrees_are_refused(overrides, tmp_path):
    with pytest.raises(InputError, match="looks like degrees"):
        with_file(tmp_path, overrides)


def with_replaced(urdf, *pairs):
    for old, new in pairs:
        urdf = urdf.replace(old, new)
    return robot_from_urdf(urdf)


def test_slow_servos_are_believed_and_the_cut_command_is_explained(caplog):
    robot = with_replaced(CHEETAH, *((f'velocity="{v}"', 'velocity="3.9"') for v in (40, 25.7)))
    assert set(robot.speed_limits) == {3.9}
    scenario = Scenario(duration=3, commands=[{"time": 0, **trot(1.0)}])
    report = run(Simulation(scenario, robot, Config())).report
    assert not report.fell
    assert 0.03 < report.end.reached[0] < 0.5
    assert "(1, 0, 0) is cut to" in caplog.text
    assert "the joints' velocity limits" in caplog.text


def test_slow_abduction_limits_only_the_sideways_speed(cheetah, caplog):
    robot = with_replaced(
        CHEETAH, ('"1.6" effort="17" velocity="40"', '"1.6" effort="17" velocity="8"')
    )
    assert Scale.of(robot).top_speed == Scale.of(cheetah).top_speed
    commands = [{"time": 0, **trot(0, 1)}, {"time": 2, **trot(2)}]
    scenario = Scenario(duration=5, commands=commands, expect={"tracking": "end"})
    succeed(Simulation(scenario, robot, Config()))
    assert "joints that move the feet sideways" in caplog.text


def test_placeholders_are_shown_by_commands_that_run_the_robot(tmp_path, caplog, cheetah):
    urdf = CHEETAH.replace('effort="17"', 'effort="170"').replace('ixx="0.011253"', 'ixx="1"')
    (tmp_path / "dog.urdf").write_text(
        urdf.replace('iyy="0.036203" izz="0.042673"', 'iyy="1" izz="1"')
    )
    assert load_robot(tmp_path / "dog.urdf").inertia == pytest.approx(cheetah.inertia, abs=0.03)
    assert main(["parameters", "--robot", str(tmp_path / "dog.urdf")]) == 0
    assert "may be a placeholder" in caplog.text
    assert "inertia of base_link is too large" in caplog.text


@pytest.mark.parametrize("velocity", ["1", "1.5", "3.14"])
def test_a_speed_limit_that_no_leg_could_step_with_is_a_placeholder(tmp_path, velocity):
    (tmp_path / "dog.urdf").write_text(
        re.sub('velocity="[^"]*"', f'velocity="{velocity}"', CHEETAH)
    )
    robot = load_robot(tmp_path / "dog.urdf")
    assert robot.speed_limits.min() > 20 and "velocity limit" in " ".join(robot.notes)


def test_a_doubtful_effort_does_not_swell_the_estimated_armature(tmp_path):
    armatures = []
    for effort in (17, 170):
        urdf = re.sub(
            'effort="[^"]*"', f'effort="{effort}"', re.sub(' armature="[^"]*"', "", CHEETAH)
        )
        (tmp_path / f"{effort}.urdf").write_text(urdf)
        armatures.append(load_robot(tmp_path / f"{effort}.urdf").armature)
    assert armatures[1] == pytest.approx(armatures[0], rel=0.3)
