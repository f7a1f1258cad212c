"""The quadrotor and the acrobot in MuJoCo, with noise, and each physical figure off by 5%."""

import mujoco
import numpy as np

from msddp_mpc.mpc import TaskController
from msddp_mpc.problems import acrobot as links
from msddp_mpc.problems import quadrotor as craft
from msddp_mpc.tasks import acrobot, quadrotor

TICK_S, ERROR = 0.002, 0.05


def _off(random, values):
    return np.asarray(values) * (1 + ERROR * random.choice([-1, 1], np.shape(values)))


def _model(bodies, motors=""):
    options = f'<option timestep="{TICK_S}" integrator="RK4"/>'
    xml = f"<mujoco>{options}<worldbody>{bodies}</worldbody><actuator>{motors}</actuator></mujoco>"
    return (model := mujoco.MjModel.from_xml_string(xml)), mujoco.MjData(model)


def throw_quadrotor(seed, seconds=14.0, step=None, spin=1.0):
    """It starts upside down, on the move. Returns its last distance, its tilt, and the data."""
    random, step = np.random.default_rng(seed), step or TaskController(quadrotor()).step
    mass, (x, y, z) = _off(random, craft.MASS_KG), _off(random, craft.INERTIA_KG_M2)
    body = f'<freejoint/><inertial pos="0 0 0" mass="{mass}" diaginertia="{x} {y} {z}"/>'
    motors = ""
    for i, (east, north) in enumerate(craft.ARM_M * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])):
        body += f'<site name="{i}" pos="{east} {north} 0"/>'
        gain = _off(random, 1.0)
        motors += (
            f'<motor site="{i}" gear="0 0 {gain} 0 0 {gain * craft.YAW_TORQUE_M * (-1) ** i}"/>'
        )
    model, data = _model(f"<body>{body}</body>", motors)
    heading = random.uniform(0, np.pi)
    data.qpos[3:] = 0, np.cos(heading), np.sin(heading), 0
    data.qvel[:] = spin * random.normal(0, [2, 2, 2, 1, 1, 1])
    for _ in range(round(seconds / TICK_S)):
        xyzw = np.roll(data.qpos[3:], -1) * np.copysign(1, data.qpos[3])  # as an estimator may
        state = np.r_[data.qpos[:3], xyzw, data.qvel]
        data.ctrl[:] = step(
            data.time, state + spin * random.normal(0, np.repeat([0.005, 0.02], [7, 6]))
        )
        mujoco.mj_step(model, data)
    return np.linalg.norm(data.qpos[:3]), 2 * np.arcsin(min(np.hypot(*data.qpos[4:6]), 1)), data


def swing_acrobot(seed, seconds=12.0, task=None):
    """It starts hanging. Returns its largest angle from upright in the last two seconds."""
    random, controller = np.random.default_rng(seed), TaskController(task or acrobot())
    figures = (links.MASSES_KG, links.COM_DISTANCES_M, links.INERTIAS_KG_M2)
    parts = [
        f'<joint axis="0 1 0"/><inertial pos="0 0 {com}" mass="{mass}" diaginertia="{i} {i} {i}"/>'
        for mass, com, i in np.transpose([_off(random, each) for each in figures])
    ]
    elbow = f'<body pos="0 0 {links.UPPER_LENGTH_M}">{parts[1]}</body>'
    model, data = _model(f"<body>{parts[0]}{elbow}</body>")
    data.qpos[:], worst = random.normal([np.pi, 0], 0.05), 0.0
    for _ in range(round(seconds / TICK_S)):
        angles = (data.qpos + np.pi) % (2 * np.pi) - np.pi  # as an encoder may give them
        state = np.r_[angles, data.qvel] + random.normal(0, [0.001, 0.001, 0.01, 0.01])
        (data.qfrc_applied[1],) = controller.step(data.time, state)
        mujoco.mj_step(model, data)
        worst = max(worst, np.abs(angles).max() * (data.time > seconds - 2))
    return worst
