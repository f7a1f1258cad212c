"""Stairs, gaps, walls and rough ground, met at a seeded phase and angle, on four plants."""

import foreign
import numpy as np

from msddp_mpc.sim.loop import run
from msddp_mpc.sim.scenarios.scenario import Scenario

PLANTS = ("our cheetah", "our go2", "gym cheetah", "gym go2")
SPEED_M_S = 0.5
# The world, whether the robot has a depth sensor, and the course's length (None: it must stop).
COURSES = {
    "12 cm up, blind": ({"step_height": 0.12, "steps": 5}, False, 1.2),
    "12 cm down, blind": ({"step_height": -0.12, "steps": 5}, False, 1.2),
    "rough, blind": ({"roughness": 0.05}, False, 2.0),
    "16 cm up": ({"step_height": 0.16, "steps": 5}, True, 1.2),
    "16 cm down": ({"step_height": -0.16, "steps": 5}, True, 1.2),
    "gap": ({"gap": 0.15}, True, 0.15),
    "wall": ({"step_height": 1.0}, True, None),
    "drop": ({"step_height": -0.5}, True, None),
}
SENSORS = {
    "camera": {"depth_sensor": {"frame": "camera", "clock_offset": 1e6}},
    "mid360": {"lidar": {"clock_offset": 1e6}},
    "16 rings": {
        "lidar": {"clock_offset": 1e6, "pitch_deg": 0, "lowest_deg": -15, "highest_deg": 15}
        | {"rings": 16, "points": 14400}
    },
}
FLIGHTS = {"steps": 12, "step_tread": 0.28, "flights": 2, "landing": 1.2, "step_angle_deg": 0}

simulation = foreign.start


def course(world, sees, length_m, seed=0, speed=SPEED_M_S, depth_sensor=None, **sections):
    """It is passed once the hind feet are well beyond its end, at 70% of the speed or more."""
    random = np.random.default_rng(seed)
    distance, angle = random.uniform(1.0, 1.32), random.uniform(-15, 15)
    beyond = distance + (length_m or 0) / np.cos(np.radians(angle)) + 0.5
    return Scenario(
        duration=round(0.5 + beyond / (0.7 * speed), 1),
        commands=[{"time": 0, "gait": "trot", "vx": speed}],
        world={"step_distance": distance, "step_angle_deg": angle, **world},
        depth_sensor=(depth_sensor or {}) if sees else None,
        expect={"feet_only": False, "distance": (beyond, 100)}
        if length_m
        else {"distance": (distance - 0.8, distance - 0.2)},
        **sections,
    )


def seen_by(sensor, rise_m, seed=0):
    """Five stairs or, under -0.3 m, a drop. They are far enough off for a lidar to see.

    A lidar cannot see stairs that lead down, so it must stop before those too.
    """
    distance = np.random.default_rng([seed, 3]).uniform(2.8, 3.1)
    world = {"step_height": rise_m, "steps": 1 if rise_m < -0.3 else 5}
    near = course(world, False, None if rise_m < (-0.3 if sensor == "camera" else 0) else 1.2, seed)
    moved_m = distance - near.world.step_distance
    sections = near.model_dump(exclude_unset=True) | SENSORS[sensor]
    sections["world"]["step_distance"] = distance
    sections["expect"]["distance"] = [each + moved_m for each in near.expect.distance]
    return Scenario(**sections | {"duration": round(near.duration + moved_m / SPEED_M_S, 1)})


def climbs(plant, rise_m, seed=0, changes=None):
    """Whether it passes two flights with the camera, steered along them as a pilot would.

    Also the error of its estimated height, as a share of the climb.
    """
    scenario = course(FLIGHTS | {"step_height": rise_m}, True, 22 * 0.28 + 1.2, seed)
    goal_m = scenario.expect.distance[0]

    def steer(running, truth):
        if running.ticks % 50 == 0:
            _, _, z, w = truth.quaternion_xyzw
            turn = np.clip(-3 * np.arctan2(z, w), -0.6, 0.6)
            running.controller.set_velocity(SPEED_M_S, 0.0, float(turn))
        return bool(truth.position_world[0] < goal_m + 0.05)

    result = run(simulation(plant, scenario, seed, changes), [steer], stop_at_fall=True)
    report, trace = result.report, result.trace
    error_m = (trace.estimate.position_world - trace.truth.position_world)[:, 2]
    return not report.fell and report.distance_m > goal_m, abs(
        (error_m[-1] - error_m[0]) / 24 / rise_m
    )


POSES = [{axis: angle} for axis in ("roll", "pitch", "yaw") for angle in (0.3, -0.3)]
POSES += [{"height": -0.3}, {"height": 0.1}]  # shares of the standing height


def pose_errors(plant, pose, vx, seed=0, changes=None):
    """The worst angle's and the height's mean error over the last second, by the truth."""
    height_m = simulation(plant, Scenario(duration=1)).robot.stand_height
    asked = {**pose, "height": pose.get("height", 0) * height_m}
    commands = [{"time": 0, "vx": vx}, {"time": 0.5 + 0.02 * seed, **asked}]
    scenario = Scenario(duration=3.5, commands=commands, expect={"tracking": "end"})
    result = run(simulation(plant, scenario, seed, changes), stop_at_fall=True)
    truth = result.trace.truth
    last = truth.time > truth.time[-1] - 1
    angles = truth.roll_pitch_yaw()[last].mean(axis=0)
    errors = angles - [asked.get(axis, 0) for axis in ("roll", "pitch", "yaw")]
    height_error = truth.height[last].mean() - height_m - asked["height"]
    return np.abs(errors).max(), abs(height_error), result.report.failures


def fallen(plant, start, seed=0, changes=None):
    """Told to recover at once, with its legs anywhere within half a radian of the start's."""
    commands, random = [{"time": 0, "recover": True}], np.random.default_rng(seed)
    world = {"start_yaw": random.uniform(-3, 3)}
    scenario = Scenario(duration=6.5, start=start, commands=commands, world=world, expect={})
    running = simulation(plant, scenario, seed, changes)
    model, qpos = running.plant.model, running.plant.data.qpos
    qpos[2] += 0.03
    qpos[7:] = np.clip(qpos[7:] + random.uniform(-0.5, 0.5, 12), *model.jnt_range[1:].T)
    return running


def seconds_to_stand(running):
    """Until it follows the MPC for good, at its height and on its feet; inf if it never does."""
    modes = []
    result = run(running, [lambda *_: modes.append(running.controller.mode)])
    truth, robot = result.trace.truth, running.robot
    assert (np.abs(result.trace.torques) <= robot.torque_limits).all()
    down = (np.array(modes) != "active") | (truth.height < 0.9 * robot.stand_height)
    return np.inf if down[-1] or result.report.failures else truth.time[down][-1]
