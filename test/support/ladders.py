"""Hard trials for a blind robot. Sizes are a Go2's, and grow with the robot's legs and mass."""

import math
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import foreign
import numpy as np

from msddp_mpc.quadruped.safety import tilt_rad
from msddp_mpc.sim.scenarios.scenario import Scenario

GO2_LEG_M, GO2_KG, GRIP = 0.426, 15.2, 0.8
UNITREE_JOINTS = {"joint_damping": 0.1, "joint_armature": 0.01, "joint_friction": 0.2}
TRIALS = {}


@dataclass
class Course:
    """It is passed by getting past `end_m` or, with none, by ending near the commanded speed."""

    speed: float = 0.5
    end_m: float = 0.0
    seconds: float = 4.5
    slack: float = 0.4  # m/s
    friction: float = GRIP
    floor_m: float = 0.0
    blocks: list = field(default_factory=list)  # from x, to x, top, y, half width, friction
    wrench: object = None  # from the time to the force and its place on the trunk, per Go2
    latency_s: float = 0.002


def trial(level):
    """`level` is the one that the robot is to hold."""
    return lambda function: TRIALS.setdefault(function.__name__, (function, level))[0]


def block(start, end, top, y=0.0, half_width=4.0, friction=GRIP):
    return start, end, top, y, half_width, friction


def start_m(random, speed=0.5):
    return 0.7 + speed**2 / 2 + 0.3 * random.random()


@trial(4)
def speed(m_s, _):
    return Course(m_s, seconds=m_s / 1.5 + 2.5, slack=0.1 * m_s)


@trial(40)
def latency(ms, _):
    return Course(1, slack=0.25, latency_s=ms / 1000)


@trial(45)
def leash(newtons, random):
    pull = np.array([0, random.choice([-1, 1]) * newtons, 0])
    return Course(slack=0.5, wrench=lambda t: (pull * np.clip((t - 1) / 0.3, 0, 1), (0, 0, 0.07)))


@trial(3)
def push(m_s, random):
    way, at = random.choice([-1, 1]) * random.uniform(1.05, 2.1), random.uniform(1.2, 1.7)
    force = GO2_KG * m_s / 0.05 * np.array([math.cos(way), math.sin(way), 0])
    return Course(seconds=at + 3, wrench=lambda t: (force * (at <= t < at + 0.05), (0, 0, 0)))


@trial(6.5)
def moving_load(kg, random):
    period_s = random.uniform(5, 7)

    def wrench(t):
        way, reach = 1.4 * math.sin(math.tau * max(t - 2, 0) / period_s), 0.45 * min(t / 2, 1)
        return (0, 0, -9.81 * kg * min(t, 1)), (reach * math.cos(way), reach * math.sin(way), 0.2)

    return Course(seconds=9, slack=0.25, wrench=wrench)


@trial(0.1)
def friction(coefficient, _):
    return Course(1, seconds=5, friction=coefficient)


@trial(0.05)
def ice(coefficient, random):
    x = start_m(random, 1)
    blocks = [block(-3, x, 0), block(x, x + 2, 0, friction=coefficient), block(x + 2, x + 9, 0)]
    return Course(1, x + 2.4, floor_m=-1, blocks=blocks)


@trial(0.25)
def rough(height_m, random, speed=0.5):
    x, y = start_m(random, speed), random.uniform(-0.15, 0.15)
    places = [(x + 0.3 * i, y + 0.3 * j) for i in range(7) for j in range(-4, 5)]
    tiles = [block(x, x + 0.3, height_m * random.random(), y, 0.15) for x, y in places]
    return Course(speed, x + 2.1, blocks=tiles)


@trial(0.2)
def rough_fast(height_m, random):
    return rough(height_m, random, 1.5)


@trial(0.2)
def bars(height_m, random, speed=0.5):
    xs = start_m(random, speed) + np.cumsum([0, *random.uniform(0.6, 0.8, 2)])
    return Course(speed, xs[-1], blocks=[block(x, x + 0.03, height_m) for x in xs])


@trial(0.16)
def bars_fast(height_m, random):
    return bars(height_m, random, 1.5)


@trial(0.2)
def stairs(rise_m, random, count=5, tread_m=0.3):
    xs = start_m(random) + tread_m * np.arange(count)
    return Course(end_m=xs[-1], blocks=[block(x, 20, rise_m * (i + 1)) for i, x in enumerate(xs)])


@trial(0.17)
def flight(rise_m, random):
    return stairs(rise_m, random, 12, 0.28)


@trial(0.5)
def ledge(height_m, random):
    x = start_m(random, 1)
    return Course(1, x + 1.2, floor_m=-height_m, blocks=[block(-3, x, 0)])


@trial(1.5)
def drop(height_m, _):
    """The block under the standing robot vanishes."""
    return Course(0, slack=0.25, floor_m=-height_m, blocks=[block(-2, 2, 0)], seconds=4)


def _scene(course, size):
    def geom(friction, shape):
        return f'<geom {shape} priority="2" friction="{friction} 0.005 0.0001"/>'

    geoms = [geom(course.friction, f'type="plane" size="0 0 1" pos="0 0 {size * course.floor_m}"')]
    for start, end, top, y, half_width, friction in course.blocks:
        x, y, z = size * np.array([(start + end) / 2, y, top - 2])
        half = " ".join(map(str, size * np.array([(end - start) / 2, half_width, 2])))
        geoms.append(geom(friction, f'type="box" pos="{x} {y} {z}" size="{half}"'))
    return f"<mujoco><worldbody>{''.join(geoms)}</worldbody></mujoco>"


def attempt(name, level, plant="gym go2", seed=0, changes=None):
    """The outcome, "passed", "upright" or "fell", and any alarms."""
    random, robot = np.random.default_rng([seed, 22]), foreign.robot_and_file(plant)[0]
    course, size = TRIALS[name][0](level, random), robot.leg_length / GO2_LEG_M
    pace = math.sqrt(size)
    seconds = 1 + 2 * (course.end_m + 0.6) / course.speed if course.end_m else course.seconds
    hardware = {"latency": course.latency_s} | (UNITREE_JOINTS if plant == "gym go2" else {})
    with tempfile.TemporaryDirectory() as folder:
        (scene := Path(folder, "scene.xml")).write_text(_scene(course, size))
        world = {"scene": str(scene), "start_yaw": random.uniform(-0.1, 0.1)}
        scenario = Scenario(duration=pace * seconds, world=world, hardware=hardware)
        running = foreign.start(plant, scenario, seed, foreign.MOTOR_LOOP | (changes or {}))
    data, alarms, velocities = running.plant.data, set(), []
    while not running.finished:
        time, rotation = running.plant.time / pace, data.xmat[1].reshape(3, 3)
        if running.ticks % 50 == 0:  # a pilot steers it back to the course
            aim = -np.clip(data.qpos[1] / size, -0.4, 0.4) * bool(course.end_m)
            turn = np.clip(1.5 * (aim - math.atan2(rotation[1, 0], rotation[0, 0])), -0.8, 0.8)
            running.controller.set_velocity(pace * course.speed, 0, turn * bool(course.speed))
        if course.wrench:
            force, place = map(np.array, course.wrench(time))
            force = force * robot.mass / GO2_KG
            data.xfrc_applied[1] = *force, *np.cross(rotation @ (size * place), force)
        if name == "drop" and time > 0.9:
            running.plant.model.geom_pos[1, 2] = data.geom_xpos[1, 2] = -50
        running.tick()
        if running.ticks % 10 == 0:
            velocities.append(data.qvel[:2] / pace)
            if running.controller.mode == "fallen" or tilt_rad(data.qpos[[4, 5, 6, 3]]) > 1.3:
                return "fell", set()
            alarms |= foreign.alarms(running)
            if course.end_m and data.qpos[0] > size * (course.end_m + 0.6):
                return "passed", alarms
    error = math.dist(np.mean(velocities[-75:], axis=0), (course.speed, 0))
    follows = not course.end_m and error < course.slack and running.controller.mode == "active"
    return "passed" if follows else "upright", alarms
