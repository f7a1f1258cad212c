"""Seeded sequences of valid commands. None may fell the robot."""

from contextlib import suppress

import foreign
import numpy as np

from msddp_mpc.quadruped.signals import Pose
from msddp_mpc.settings.gaits import load_gaits
from msddp_mpc.sim.measures.metrics import has_fallen
from msddp_mpc.sim.scenarios.scenario import Scenario

PLANTS = ("gym go2", "gym cheetah", "gym go1", "gym aliengo")
DURATION_S = 12.0


def draw(seed):
    """A scenario, and when to lie down and stand up. Odd seeds first send it towards stairs."""
    random = np.random.default_rng([seed, 7])
    has_stairs, commands, calls = seed % 2, [], []
    time = random.uniform(1.5, 4) * has_stairs
    while time < DURATION_S - 2:
        if random.random() < 0.05:
            calls += [(time, "lie_down"), (time := time + random.uniform(0.2, 3), "stand_up")]
        else:
            commands.append({"time": time, **_command(random)})
        time += random.uniform(0.1, 1.5)
    if not has_stairs:
        return Scenario(duration=DURATION_S, commands=commands), calls
    rise = random.choice([-1, 1]) * random.uniform(0.08, 0.16)
    world = {"step_height": rise, "steps": 6, "step_distance": 1.2}
    commands.append({"time": 0, "vx": 0.6})
    return Scenario(duration=DURATION_S, commands=commands, world=world, depth_sensor={}), calls


def _command(random):
    kind = random.choice(["go", "go", "corner", "gait", "pose", "jump"])
    if kind == "gait":
        return {"gait": str(random.choice(list(load_gaits())))}
    if kind == "jump":
        return {"jump": random.uniform(0.1, 0.55)}
    if kind == "pose":
        pose = random.uniform([-0.4, -0.4, -0.4, -0.12], [0.4, 0.4, 0.4, 0.04])
        return dict(zip(Pose._fields, (pose * (random.random(4) < 0.6)).tolist(), strict=True))
    shares = random.random(3) if kind == "go" else random.integers(2, size=3)
    twist = np.array([-1.5, -1, -3]) + shares * np.array([5.5, 2, 6])  # the default limits
    twist *= random.random(3) < (0.6 if kind == "go" else 1)
    return dict(zip(("vx", "vy", "yaw_rate"), twist.tolist(), strict=True))


def fall(running, calls=()):
    """When the robot fell, or else the first false alarm, or nothing."""
    calls, plant, alarm = list(calls), running.plant, ""
    while not running.finished:
        if calls and calls[0][0] <= plant.time:
            with suppress(ValueError):  # a refusal is a sound answer
                getattr(running.controller, calls.pop(0)[1])()
        running.tick()
        if running.ticks % 10 == 0:
            truth, mode = plant.truth(), running.controller.mode
            x, y, z = truth.position_world
            height = z - plant.ground_height(x, y) if mode == "active" else np.inf
            if mode == "fallen" or has_fallen(running.robot, truth.quaternion_xyzw, height):
                return f"fell at {plant.time:.1f} s"
            alarm = alarm or "".join(foreign.alarms(running))
    return alarm


def follow(seed, changes=None):
    scenario, calls = draw(seed)
    running = foreign.start(PLANTS[seed // 2 % len(PLANTS)], scenario, seed, changes)
    return fall(running, calls)


def jump(plant, seed, changes=None):
    """`run_jump`, whose jump may be shortened or refused."""
    return fall(foreign.simulation(plant, "run_jump", seed, changes))
