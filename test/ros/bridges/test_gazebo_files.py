import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin
import pytest
import urdfs
import yaml

from msddp_mpc.paths import data_path
from msddp_mpc.robot import load_robot
from msddp_mpc.robot.load import robot_from_urdf
from msddp_mpc.ros.bridges import gazebo as gazebo_description
from msddp_mpc.ros.launching import gazebo
from msddp_mpc.ros.launching.launch import ends_the_launch


def shipped(name):
    return yaml.safe_load(data_path(f"config/gazebo/{name}").read_text())


def sdf_tool(*arguments):
    for tool in filter(shutil.which, ("gz", "ign")):
        if "sdf" in subprocess.run([tool], capture_output=True, text=True).stdout:
            done = subprocess.run(
                [tool, "sdf", *map(str, arguments)], capture_output=True, text=True
            )
            assert done.returncode == 0 and "Error" not in done.stderr, done.stderr
            return done.stdout
    pytest.skip("neither `gz sdf` nor `ign sdf` is installed")


def test_the_world_is_valid_sdf():
    assert "Valid." in sdf_tool("-k", data_path("config/gazebo/world.sdf"))


@pytest.mark.parametrize("name", [None, "go2", "anymal_c", "solo12", "a1"])
def test_the_robot_becomes_valid_sdf_with_its_joints_mass_imu_and_plugins(name, cheetah, tmp_path):
    robot = load_robot(urdfs.public(name)) if name else cheetah
    urdf, sdf = tmp_path / "robot.urdf", tmp_path / "robot.sdf"
    urdf.write_text(gazebo_description.description(robot, tmp_path / "a b.yaml", "dog"))
    sdf.write_text(sdf_tool("-p", urdf))
    assert "Valid." in sdf_tool("-k", sdf)
    model = ElementTree.parse(sdf).find("model")
    assert {joint.get("name") for joint in model.findall("joint")} == set(robot.joint_names)
    masses = [float(mass.text) for mass in model.findall("link/inertial/mass")]
    assert sum(masses) == pytest.approx(robot.mass, abs=2e-3)
    assert model.find(".//mesh") is None
    assert model.findtext("plugin/parameters") == str(tmp_path / "a b.yaml")
    assert model.findtext("plugin/ros/namespace") == "/dog"
    imu_topic = model.findtext(f"link[@name='{robot.base_link}']/sensor[@type='imu']/topic")
    published = {"/clock", imu_topic, model.findtext("plugin/odom_topic")}
    assert published == {entry["gz_topic_name"] for entry in shipped("bridge.yaml")}


def test_each_joint_feels_its_armature(cheetah, tmp_path):
    def knee_inertia(urdf):
        model = pin.buildModelFromXML(urdf)
        row = model.idx_vs[model.getJointId("FR_knee_joint")]
        return pin.crba(model, model.createData(), np.zeros(12))[row, row]

    added = knee_inertia(gazebo_description.description(cheetah, tmp_path)) - knee_inertia(
        cheetah.urdf
    )
    assert added == pytest.approx(cheetah.armature[2], rel=1e-3)


def test_the_shipped_controllers_are_the_mini_cheetahs(cheetah):
    assert yaml.safe_load(gazebo_description.controllers(cheetah)) == shipped("controllers.yaml")


def test_launch_spawns_the_controllers_that_the_robots_file_defines(tmp_path):
    robot = urdfs.load(urdfs.plain())
    _, *nodes = gazebo.rows(robot, tmp_path, "", viewer=False, gives_odom=False)
    rows = {row["executable"]: row for row in nodes}
    assert {row["package"] for row in rows.values()} <= set(gazebo.PACKAGES)
    with open(rows["robot_state_publisher"]["parameters"][0]) as file:
        urdf = ElementTree.fromstring(
            yaml.safe_load(file)["/**"]["ros__parameters"]["robot_description"]
        )
    with open(urdf.findtext("gazebo/plugin/parameters")) as file:
        content = yaml.safe_load(file)
    manager = content["/**/controller_manager"]["ros__parameters"]
    assert set(manager) - {"update_rate"} == set(rows["spawner"]["arguments"][:2])
    joints = [joint.get("name") for joint in urdf.findall("ros2_control/joint")]
    assert (
        content["/**/effort_controller"]["ros__parameters"]["joints"]
        == joints
        == [*robot.joint_names]
    )


def test_what_gazebo_needs_is_in_package_xml_or_in_the_install_page():
    listed = {element.text for element in ElementTree.parse(data_path("package.xml")).getroot()}
    page = (Path(__file__).parents[3] / "docs/install.md").read_text()
    for name in gazebo.PACKAGES:
        assert name in listed or f"ros-jazzy-{name.replace('_', '-')}" in page


def test_the_controller_gets_the_inertia_that_gazebo_simulates(tmp_path):
    (tmp_path / "dog.yaml").write_text("{urdf: mini_cheetah, config: {weights: {height: 800}}}")
    robot = load_robot(tmp_path / "dog.yaml")
    ours = load_robot(gazebo.robot_file(robot, tmp_path))
    theirs = pin.buildModelFromXML(
        gazebo_description.description(robot, tmp_path), pin.JointModelFreeFlyer()
    )
    matrices = [pin.crba(m, m.createData(), pin.neutral(m)) for m in (ours.model, theirs)]
    assert matrices[0] == pytest.approx(matrices[1], abs=1e-9)
    assert not ours.armature.any() and ours.config_overrides == robot.config_overrides


def test_no_link_has_a_joints_name(tmp_path):
    text = load_robot().urdf.replace('"FR_abad"', '"FR_abad_joint"')
    assert text != load_robot().urdf
    for robot in (load_robot(urdfs.public("anymal_c")), robot_from_urdf(text)):
        urdf = gazebo_description.description(robot, tmp_path)
        parts = [part for part in ElementTree.fromstring(urdf) if part.tag in ("link", "joint")]
        assert len({part.get("name") for part in parts}) == len(parts)
        assert all(map(pin.buildModelFromXML(urdf).existJointName, robot.joint_names))


def test_gazebo_and_the_launch_end_together_and_no_other_launch_joins(
    cheetah, tmp_path, monkeypatch
):
    simulator, *nodes = gazebo.rows(cheetah, tmp_path, "", viewer=False, gives_odom=False)
    assert simulator["cmd"][:2] == ["gz", "sim"]  # a shell between would swallow the signals
    assert ends_the_launch(simulator["ends_launch"], 0)
    for row in nodes:
        assert [ends_the_launch(row["ends_launch"], code) for code in (0, 1, -9)] == [
            False,
            True,
            True,
        ]
    monkeypatch.delenv("GZ_PARTITION", raising=False)
    assert len({gazebo.environment(tmp_path / name)["GZ_PARTITION"] for name in "ab"}) == 2
