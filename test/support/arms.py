"""Public arms, each simulated by MuJoCo from its URDF, with no code of ours in the plant."""

from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import mujoco
import numpy as np
import pytest

from msddp_mpc.mpc import TaskController
from msddp_mpc.tasks import arm

TICK_S = 0.002
# The package with its URDF, the file, and the tool.
ARMS = {
    "panda": ("example_robot_data", "panda_description/urdf/panda.urdf", "panda_hand"),
    "ur5": ("example_robot_data", "ur_description/urdf/ur5_robot.urdf", "tool0"),
    "iiwa": ("pybullet_data", "kuka_iiwa/model.urdf", "lbr_iiwa_link_7"),
    "z1": ("example_robot_data", "z1_description/urdf/z1.urdf", "link06"),
    "xarm7": ("example_robot_data", "xarm_description/urdf/xarm7.urdf", "link_eef"),
}


def urdf_of(name):
    package, file, _ = ARMS[name]
    module = pytest.importorskip(package)
    if package == "pybullet_data":
        return Path(module.getDataPath(), file)
    return next(Path(module.__file__).parents[4].glob(f"**/share/example-robot-data/robots/{file}"))


@cache
def task_of(name):
    return arm(urdf_of(name), ARMS[name][2])


class Bench:
    """An arm under its controller. Its joints have no stops, so a passed limit shows."""

    def __init__(
        self, name, payload_kg=0.0, armature=0.0, friction=0.0, noise=0.0, delay=0, seed=0
    ):
        self.task, self.tool = task_of(name), ARMS[name][2]
        urdf = ElementTree.parse(urdf_of(name)).getroot()
        urdf[:] = [part for part in urdf if part.tag in ("link", "joint")]
        for link in urdf.findall("link"):
            link[:] = link.findall("inertial")
        joints = {joint.get("name"): joint for joint in urdf.findall("joint")}
        for other in joints.keys() - self.task.joint_names:
            joints[other].set("type", "fixed")
        limits = [joints[name].find("limit").attrib for name in self.task.joint_names]
        self.efforts, self.speeds = (
            np.array([float(x[k]) for x in limits]) for k in ("effort", "velocity")
        )
        spec = mujoco.MjSpec.from_string(ElementTree.tostring(urdf, "unicode"))
        spec.compiler.balanceinertia, spec.compiler.fusestatic = True, False
        if payload_kg:
            spec.body(self.tool).add_body(pos=(0, 0, 0.05)).add_geom(
                size=(0.04, 0, 0), mass=payload_kg
            )
        self.model = model = spec.compile()
        self.range = np.where(model.jnt_limited, model.jnt_range.T, [[-np.inf], [np.inf]])
        model.opt.timestep, model.jnt_limited[:] = TICK_S / 2, 0
        model.dof_armature[:] += armature
        model.dof_frictionloss[:] += friction
        self.data, self.random = mujoco.MjData(model), np.random.default_rng(seed)
        self.data.qpos[:] = self.draw(0.5)
        self.controller, self.noise, self.sent = TaskController(self.task), noise, []
        self.delay, self.worst = delay, 0.0

    def draw(self, share=1.0):
        """Random joint positions, in this share of their range."""
        lower, upper = np.clip(self.range, -2 * np.pi, 2 * np.pi)
        return (lower + upper) / 2 + share * (upper - lower) * self.random.uniform(
            -0.5, 0.5, len(lower)
        )

    def pose(self, positions=None):
        """The tool's position, and its orientation as x, y, z, w."""
        data = mujoco.MjData(self.model)
        data.qpos[:] = self.data.qpos if positions is None else positions
        mujoco.mj_kinematics(self.model, data)
        return data.body(self.tool).xpos.copy(), np.roll(data.body(self.tool).xquat, -1)

    def run(self, seconds, step=None):
        """`worst` gathers the largest share by which a limit is passed."""
        data, (lower, upper) = self.data, self.range
        for _ in range(round(seconds / TICK_S)):
            state = np.r_[data.qpos, data.qvel]
            if self.noise:
                state += self.random.normal(
                    0, np.repeat([self.noise / 100, self.noise], len(lower))
                )
            efforts = (step or self.controller.step)(round(data.time, 6), state)
            self.sent = [*self.sent[-self.delay :], efforts] if self.delay else [efforts]
            data.qfrc_applied[:] = self.sent[0]
            mujoco.mj_step(self.model, data, 2)
            beyond = np.maximum(lower - data.qpos, data.qpos - upper)
            shares = np.r_[np.abs(efforts) / self.efforts, np.abs(data.qvel) / self.speeds] - 1
            self.worst = max(self.worst, shares.max(), beyond.max())
            assert self.worst < 1, "it has run away"

    def reach(self, target, seconds=2.0):
        """The tool's distance from the target after so long."""
        self.controller.configure({"terms.tool_position.target": target})
        self.run(seconds)
        return np.linalg.norm(self.pose()[0] - target)
