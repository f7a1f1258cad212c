import numpy as np
import pinocchio as pin
import pytest
import urdfs
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from urdfs import change, joint, link, load, plain, position, remove

from msddp_mpc.robot import load_robot, robot_from_urdf
from msddp_mpc.sim.plants.plant import Plant

FEET = [[0.2, -0.12, -0.28], [0.2, 0.12, -0.28], [-0.2, -0.12, -0.28], [-0.2, 0.12, -0.28]]


@pytest.fixture(scope="module")
def reference():
    return load(plain())


def assert_same_body(robot, reference):
    assert robot.joint_names == reference.joint_names
    for name in ("mass", "com", "inertia", "stand_feet", "stand_height", "leg_length"):
        assert_allclose(getattr(robot, name), getattr(reference, name), atol=1e-7, err_msg=name)


def assert_its_urdf_gives_it_again(robot):
    again = robot_from_urdf(robot.urdf)
    for name, value in vars(robot).items():
        if name not in ("urdf", "model", "notes", "root_link", "root_pose"):
            assert_array_equal(getattr(again, name), value, err_msg=name)
    assert Plant(again).model.ngeom == Plant(robot).model.ngeom


def test_the_mini_cheetah_has_the_published_figures(cheetah):
    assert cheetah.mass == pytest.approx(8.912)
    assert_allclose(np.diag(cheetah.inertia), [0.074, 0.258, 0.298], atol=5e-4)
    assert_allclose(cheetah.com, [-0.007, 0, -0.009], atol=5e-4)
    assert cheetah.stand_height - cheetah.foot_radius == pytest.approx(0.2815, abs=1e-4)
    assert_array_equal(cheetah.stand_angles, [0, -0.8, 1.6] * 4)
    assert_array_equal(cheetah.torque_limits, [17, 17, 26] * 4)
    assert cheetah.notes == ()
    assert_its_urdf_gives_it_again(cheetah)


def test_legs_are_ordered_by_place_and_stand_under_the_hips_with_knees_back(reference):
    assert reference.foot_names == ("b_toe", "c_toe", "d_toe", "a_toe")
    assert reference.joint_names[:3] == ("b1", "b2", "b3")
    assert_allclose([position(reference, name) for name in reference.foot_names], FEET, atol=1e-8)
    assert position(reference, "b_shank")[0] < 0.1
    assert reference.stand_height == pytest.approx(0.3)


@pytest.mark.parametrize("seed", range(12))
def test_frames_axis_signs_zeros_and_file_order_change_nothing(seed, reference):
    random, urdf = np.random.default_rng(seed), plain()
    for name in "abcd":
        change(urdf, f"joint[@name='{name}3']/limit", upper="-0.3")  # the knee bends one way
    for element in urdf.findall("joint[@type='revolute']"):
        if random.random() < 0.5:
            axis, limit = element.find("axis"), element.find("limit")
            axis.set("xyz", axis.get("xyz").replace("1", "-1"))
            limit.attrib.update(lower=str(-float(limit.get("upper"))), upper="2.9")
        reach = 1.2 if element.get("name").endswith("1") else 3.0
        urdfs.turn_zero(urdf, element.get("name"), random.uniform(-reach, reach))
        turn = pin.SE3(Rotation.random(random_state=random).as_matrix(), np.zeros(3))
        urdfs.reframe(urdf, element.find("child").get("link"), turn)
    urdf[:] = [urdf[index] for index in random.permutation(len(urdf))]
    robot = load(urdf)
    assert_same_body(robot, reference)
    assert_its_urdf_gives_it_again(robot)


@pytest.mark.parametrize(
    ("rpy", "xyz"),
    [
        ((0, 0, -np.pi / 2), (0, 0, 0)),
        ((np.pi / 2, 0, np.pi / 2), (0, 0, 0)),
        ((0, 0, 0), (1, 2, -0.3)),
    ],
    ids=["y forward", "y up", "far origin"],
)
def test_a_trunk_frame_that_is_turned_or_far_away_is_replaced(rpy, xyz, reference):
    frame = pin.SE3(pin.rpy.rpyToMatrix(*rpy), np.array(xyz, float))
    robot = load(urdfs.reframe(plain(), "body", frame))
    assert_same_body(robot, reference)
    assert robot.base_link == "trunk_frame"
    assert_its_urdf_gives_it_again(robot)


@pytest.mark.parametrize(
    ("extra", "base_link"),
    [
        (link("base") + joint("j", "base", "body"), "base"),
        (link("footprint") + joint("j", "footprint", "body", "0 0 0.3"), "body"),
        (link("world") + joint("j", "world", "body", "1 0 2", rpy="0 0 1"), "body"),
        (link("odom") + joint("j", "odom", "body", kind="floating"), "body"),
        (link("imu") + joint("j", "body", "imu", "0 0 0.1"), "body"),
        (link("pad") + joint("j", "b_shank", "pad", "0.02 0 -0.1"), "body"),
        (link("lidar") + joint("j", "body", "lidar", axis="0 0 1"), "body"),
        (
            '<gazebo><plugin name="p"/></gazebo><transmission><joint name="a1"/></transmission>',
            "body",
        ),
    ],
)
def test_dummy_roots_and_extra_links_change_nothing(extra, base_link, reference):
    robot = load(plain(extra))
    assert_same_body(robot, reference)
    assert (robot.base_link, robot.model.nv) == (base_link, 18)


def test_limits_that_allow_only_x_shaped_knees_give_them():
    urdf = plain()
    for name in "ad":
        change(urdf, f"joint[@name='{name}3']/limit", lower="0.2")
    robot = load(urdf)
    assert_allclose(robot.stand_feet, FEET, atol=1e-8)
    assert abs(position(robot, "a_shank")[0]) < 0.1 > abs(position(robot, "b_shank")[0])


def test_legs_of_different_lengths_stand_level():
    urdf = plain()
    for name in "ad":
        change(urdf, f"joint[@name='{name}4']/origin", xyz="0 0 -0.25")
    assert np.ptp(load(urdf).stand_feet[:, 2]) < 1e-8


@pytest.mark.parametrize("has_shapes", [True, False])
def test_a_missing_foot_is_put_at_the_end_of_the_shank(has_shapes, reference):
    urdf = plain()
    for name in "abcd":
        remove(remove(urdf, f"link[@name='{name}_toe']"), f"joint[@name='{name}4']")
    robot = load(urdf if has_shapes else remove(urdf, "link/collision"))
    assert_same_body(robot, reference)
    assert any("'b_shank' has no foot" in note for note in robot.notes)
    assert_its_urdf_gives_it_again(robot)


def test_missing_meshes_are_replaced_by_shapes_that_collide(reference):
    urdf = plain()
    for shape in urdf.findall("link/collision/geometry/*"):
        shape.tag, shape.attrib = "mesh", {"filename": "package://nowhere/part.dae"}
    robot = load(urdf)
    assert_same_body(robot, reference)
    plant = Plant(robot)
    assert plant.touches()[0].all() and not plant.touches()[1]
    for _ in range(400):
        plant.step(np.zeros(12))
    assert plant.touches()[1] and plant.truth().position_world[2] > 0.03


def test_continuous_joints_without_limits_get_a_plausible_motor(reference):
    robot = load(
        remove(change(plain(), "joint[@type='revolute']", type="continuous"), "joint/limit")
    )
    assert_same_body(robot, reference)
    assert robot.model.nq == 19
    assert 15 < robot.torque_limits[0] < 25 and 30 < robot.speed_limits[0] < 50
    assert 0.001 < robot.armature[0] < 0.01


@pytest.mark.parametrize("value", ["0", "1000", "1e30", "inf"])
def test_placeholder_limits_are_replaced_and_reported(value):
    robot = load(change(plain(), "joint/limit", effort=value, velocity=value))
    assert robot.torque_limits.max() < 25 and robot.speed_limits.max() < 50
    assert sum("placeholder" in note for note in robot.notes) == 2


def test_missing_and_impossible_inertias_are_mended():
    urdf = remove(plain(), "link[@name='b_hip']/inertial")
    change(urdf, "link[@name='b_thigh']/inertial/inertia", ixx="1")
    change(urdf, "link[@name='c_shank']/inertial/mass", value="1e-30")
    robot = load(remove(urdf, "link[@name='body']/inertial/inertia"))
    moments = np.linalg.eigvalsh([robot.trunk_inertia, *robot.link_inertias.reshape(12, 3, 3)])
    assert (moments > 0).all() and (moments[:, 0] + moments[:, 1] >= moments[:, 2]).all()
    assert Plant(robot).model.body_mass.sum() == pytest.approx(robot.mass)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them_read_like_clean_ones(encoding, tmp_path, reference):
    text = f'\n<?xml version="1.0" encoding="{encoding}"?><!-- \xe9 -->\n' + urdfs.text(plain())
    text = text.replace("</robot>", "<gazebo><sensor:camera/></gazebo>\n</robot>")
    text = text.replace('"0.02"', '" 2E-2 "').replace("\n", "\r\n")
    (tmp_path / "my robot.urdf").write_bytes(text.encode(encoding))
    assert_same_body(load_robot(tmp_path / "my robot.urdf"), reference)


def test_names_stay_text():
    name = 'a "b" <c> & $(d) \xe9'
    robot = load(change(plain(), "joint[@name='b1']", name=name))
    assert robot.joint_names[0] == name == Plant(robot).model.joint(1).name


@pytest.mark.parametrize("name", urdfs.PUBLIC)
def test_public_robots_agree_with_pinocchio_on_the_untouched_file(name):
    path = urdfs.public(name)
    robot = load_robot(path)
    model, data = urdfs.standing(
        robot, pin.buildModelFromUrdf(str(path), pin.JointModelFreeFlyer())
    )
    assert robot.mass == pytest.approx(pin.computeTotalMass(model))
    for leg, foot in enumerate(robot.stand_feet):
        assert "foot" in robot.foot_names[leg].lower()
        hip, knee = (data.oMi[model.getJointId(x)] for x in robot.joint_names[3 * leg + 1 :][:2])
        assert_allclose(knee.act(robot.foot_offsets[leg].copy()), foot, atol=1e-8)
        assert_allclose((hip.translation - foot)[[0, 2]], [0, 0.7 * robot.leg_length], atol=1e-6)
    assert_array_equal(np.sign(robot.stand_feet[:, :2]), np.sign(FEET)[:, :2])
    plant = Plant(robot)
    assert plant.touches()[0].all() and not plant.touches()[1]
    assert_its_urdf_gives_it_again(robot)
