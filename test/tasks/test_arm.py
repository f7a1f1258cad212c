"""An arm from its URDF: its model against Pinocchio's, and its control on MuJoCo's plant."""

import copy
import pickle

import casadi as ca
import numpy as np
import pinocchio
import pytest
from arms import Bench, task_of, urdf_of

from msddp_mpc.mpc import TaskController, Term
from msddp_mpc.tasks import arm

HOME = [0, -0.5, 0, -2, 0, 1.8, 0.8]
LINK = """<link name="{}"><inertial><origin xyz="0.1 0.02 0.05" rpy="0.3 0 0"/><mass value="1.5"/>
<inertia ixx="0.02" iyy="0.03" izz="0.04" ixy="0.001" ixz="0" iyz="0"/></inertial></link>"""
JOINT = """<joint name="to_{1}" type="{2}"><parent link="{0}"/><child link="{1}"/><axis xyz="{3}"/>
<origin xyz="0.2 0.05 0.1" rpy="0.2 -0.4 0.1"/>
<limit lower="-0.4" upper="0.5" effort="300" velocity="2"/>{4}</joint>"""
ODD = [
    ("base", "turret", "continuous", "0 0 1", ""),
    ("turret", "slide", "prismatic", "1 0 1", ""),
    ("slide", "follower", "revolute", "0 1 0", '<mimic joint="to_turret"/>'),
    ("follower", "wrist", "revolute", "0 1 0", ""),
    ("slide", "branch", "revolute", "1 0 0", ""),
    ("wrist", "tool", "fixed", "1 0 0", ""),
]
LINKS = "".join(LINK.format(name) for name in ("base", *(joint[1] for joint in ODD)))
URDF = f"<robot name='odd'>{LINKS}{''.join(JOINT.format(*joint) for joint in ODD)}</robot>"


@pytest.fixture
def odd(tmp_path):
    (tmp_path / "odd.urdf").write_text(URDF)
    return tmp_path / "odd.urdf"


def panda(**flaws):
    bench = Bench("panda", **flaws)
    bench.data.qpos[:] = HOME
    return bench


@pytest.mark.parametrize("name", ["panda", "ur5", "iiwa", "odd"])
def test_the_dynamics_and_the_tools_pose_match_pinocchios(name, odd):
    robot = (arm(odd, "tool") if name == "odd" else task_of(name)).robot
    whole = pinocchio.buildModelFromUrdf(str(odd if name == "odd" else urdf_of(name)))
    locked = [i for i, joint in enumerate(whole.names) if i and joint not in robot.joint_names]
    model = pinocchio.buildReducedModel(whole, locked, pinocchio.neutral(whole))
    data, tool = model.createData(), model.getFrameId(robot.tool)
    for q, v, a in np.random.default_rng(0).normal(size=(3, 3, model.nv)):
        configuration = pinocchio.integrate(model, pinocchio.neutral(model), q)
        ours = robot.inverse_dynamics([ca.SX(each) for each in (q, v, a)])
        assert ca.evalf(ours).full().ravel() == pytest.approx(
            pinocchio.rnea(model, data, configuration, v, a), abs=1e-8
        )
        pinocchio.framesForwardKinematics(model, data, configuration)
        points, rotation = robot.kinematics(ca.SX(q))
        pose = ca.evalf(ca.horzcat(rotation, points[-1])).full()
        assert pose == pytest.approx(data.oMf[tool].homogeneous[:3], abs=1e-9)


def test_mimic_joints_and_branches_are_locked_and_xacro_is_expanded(odd):
    assert arm(odd, "tool").joint_names == ("to_turret", "to_slide", "to_wrist")
    macros = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro"'
    text = URDF.replace("<robot", macros).replace('velocity="2"', 'velocity="${1 + 2}"')
    odd.write_text(text, "utf-16")
    assert arm(odd, "wrist").robot.speed_limits.tolist() == [3, 3, 3]


@pytest.mark.parametrize(
    ("old", "new", "tool", "message"),
    [
        ("", "", "tol", "odd.urdf: the tool 'tol' is not a link; did you mean 'tool'"),
        ("", "", None, "name the tool's link; the robot ends in branch, tool"),
        ("", "", "base", "0 joints move 'base'"),
        (
            "continuous",
            "floating",
            "tool",
            "'to_turret' is floating, but an arm needs a fixed base",
        ),
        (
            LINK.format("branch"),
            '<link name="branch"/>',
            "branch",
            "'branch' moves, but has no mass",
        ),
        ('upper="0.5"', 'upper="-0.4"', "tool", "'to_slide' has the limits -0.4 to -0.4"),
        ("</robot>", "", "tool", "odd.urdf: not well-formed"),
    ],
)
def test_a_wrong_arm_is_named(odd, old, new, tool, message):
    odd.write_text(URDF.replace(old, new))
    with pytest.raises(ValueError, match=message):
        arm(odd, tool)


def test_a_link_in_the_middle_with_no_inertia_gets_a_warning(odd, caplog):
    odd.write_text(URDF.replace(LINK.format("turret"), '<link name="turret"/>'))
    arm(odd, "tool")
    assert "link 'turret' has no mass or no inertia" in caplog.text


@pytest.mark.parametrize(
    ("name", "flaws"),
    [
        ("panda", {"payload_kg": 1}),
        ("panda", {"payload_kg": 1, "noise": 0.01, "delay": 2, "armature": 0.1}),
        ("iiwa", {"payload_kg": 1}),
    ],
)
def test_it_holds_still_and_then_reaches_random_targets_within_its_limits(name, flaws):
    bench = Bench(name, **flaws)
    start = bench.data.qpos.copy()
    bench.run(1)
    assert bench.data.qpos == pytest.approx(start, abs=0.02)
    assert max(bench.reach(bench.pose(bench.draw())[0]) for _ in range(5)) < 0.005
    assert bench.worst < 0.01 and bench.controller.warnings == {}


def test_it_takes_an_orientation_and_a_posture():
    bench = panda()
    position, xyzw = bench.pose([0.5, 0.2, 0.4, -1.5, 0.6, 1.2, -0.5])
    bench.controller.configure({"terms.tool_orientation.target": -2 * xyzw})
    assert bench.reach(position) < 0.002 and abs(bench.pose()[1] @ xyzw) > 0.9999
    none = {"terms.tool_position.weight": 0, "terms.tool_orientation.weight": 0}
    bench.controller.configure(none | {"terms.posture.weight": 1, "terms.posture.target": HOME})
    bench.run(2)
    assert bench.data.qpos == pytest.approx(HOME, abs=0.002)


def test_it_follows_a_target_round_a_sphere():
    bench, centre, distances, lags = panda(), np.array([0.45, 0, 0.4]), [], []
    bench.reach([0.45, 0.35, 0.44], 1)
    bench.controller.configure({"terms.sphere_2.centre": centre, "terms.sphere_2.radius": 0.12})
    for y in np.linspace(0.35, -0.35, 150):
        lags.append(bench.reach([0.45, y, 0.44], 0.02))
        distances.append(np.linalg.norm(bench.pose()[0] - centre))
    assert 0.118 < min(distances) < 0.13 and lags[-1] < 0.04 and bench.worst < 0.01


def test_a_sphere_that_is_put_on_it_is_left_calmly():
    bench = panda()
    bench.run(0.1)
    centre = bench.pose()[0] + [0.02, 0, -0.02]
    bench.controller.configure({"terms.sphere_1.centre": centre, "terms.sphere_1.radius": 0.15})
    bench.run(1.5)
    assert np.linalg.norm(bench.pose()[0] - centre) > 0.148 and bench.worst < 0.01


@pytest.mark.parametrize("target", [[2, 0, 0.33], [1e9, 0, 0]])
def test_it_stretches_towards_a_target_out_of_reach_and_says_so(target):
    bench = panda()
    bench.reach(target, 3)
    assert bench.pose()[0][0] > 0.8 and np.abs(bench.data.qvel).max() < 0.01 and bench.worst < 0.01
    assert "the target is out of reach by" in bench.controller.warnings["target"]


@pytest.mark.parametrize("lost", ["policies", "states"])
def test_in_full_swing_it_brakes_and_holds_when_these_stop(lost):
    # With no state there is no feedback, and only a gear's friction keeps an arm still for long.
    bench = panda(payload_kg=1, **({"friction": 0.3, "armature": 0.1} if lost == "states" else {}))
    bench.reach([0.3, 0.4, 0.3], 1.5)
    bench.reach([0.3, -0.5, 0.5], 0.3)
    controller, speed = bench.controller, np.abs(bench.data.qvel).max()
    if lost == "policies":
        controller._cycle = lambda _: None
    step = (lambda time, state: controller.step(time, np.nan * state)) if lost == "states" else None
    bench.run(0.6, step)
    stopped = bench.pose()[0]
    bench.run(0.4, step)
    assert speed > 1.5 and np.linalg.norm(bench.pose()[0] - stopped) < 0.03 and bench.worst < 0.01
    assert "fallback" in controller.warnings


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_goes_on_as_its_original(clone):
    bench = panda(payload_kg=1)
    bench.reach([0.3, 0.4, 0.3], 0.206)
    twin = clone(bench.controller)

    def both(time, state):
        efforts = bench.controller.step(time, state)
        assert np.array_equal(twin.step(time, state), efforts)
        return efforts

    bench.run(0.2, both)


def test_an_arm_with_a_slide_takes_a_term_of_ones_own(odd):
    floor = Term("floor", "inequality", lambda knot: knot.position[1] + 0.1, terminal=True)
    controller = TaskController(arm(odd, "tool", terms=[floor]))
    controller.configure({"terms.posture.weight": 1, "terms.posture.target": [7, -0.3, 0]})
    controller.step(0.0, [6.2, 0, 0, 0, 0, 0])
    controller.step(0.004, [6.2 - 2 * np.pi, 0, 0, 0, 0, 0])  # the encoder has wrapped
    end = controller.plan.position[-1]
    assert 6.7 < end[0] < 7.1 and end[1] == pytest.approx(-0.1, abs=1e-4)
