"""Things that go wrong, each at a seeded time, speed and joint. A case asserts what is right."""

import math

import courses
import numpy as np
import pinocchio as pin

from msddp_mpc.quadruped.safety import tilt_rad
from msddp_mpc.sim.controller import Hooks
from msddp_mpc.sim.scenarios.scenario import Scenario

CASES = {}
STAIRS = {"step_height": 0.15, "steps": 8, "step_distance": 0.8}
DROP = {"step_height": -0.6, "step_distance": 1.3}


def case(function):
    CASES[function.__name__] = function
    return function


class Link(Hooks):
    """Passes states and policies on, until they are cut off."""

    has_states = has_policies = True

    def estimate(self, body):
        return body if self.has_states else None

    def policy(self, policy):
        return policy if self.has_policies else None


class Ride:
    """One run. While `fault` is set, it edits each sample: `fault(imu, joints)`."""

    def __init__(self, plant, seed=0, changes=None):
        self.random, self._made_of = np.random.default_rng(seed), (plant, seed, changes)

    def start(self, *commands, world=None):
        """With a `world`, the robot has a depth camera."""
        plant, seed, changes = self._made_of
        scenario = Scenario(
            duration=60,
            commands=[{"time": 0, **command} for command in commands],
            world=world or {},
            depth_sensor={} if world else None,
        )
        self.link = Link()
        self.simulation = courses.simulation(plant, scenario, seed, changes, self.link)
        self.controller, self.robot = self.simulation.controller, self.simulation.robot
        self.fault, self.tilt_deg, self.modes, self.said = None, 0.0, set(), set()
        sense = self.simulation.plant.sense

        def sense_with_fault():
            sample = sense()
            if self.fault:
                self.fault(*sample)
            return sample

        self.simulation.plant.sense = sense_with_fault

    def run(self, seconds, or_up_to=0.0):
        """Afterwards, `modes` and `said` hold the modes and warnings of this stretch."""
        self.modes, self.said = set(), set()
        for tick in range(round((seconds + self.random.uniform(0, or_up_to)) / 0.002)):
            before = self.simulation.command.torques
            self.simulation.tick()
            if self.controller.mode not in ("passive", "fallen"):
                step = np.abs(self.simulation.command.torques - before) / self.robot.torque_limits
                assert step.max() < 0.61, "a torque has jumped"
            self.modes.add(self.controller.mode)
            if tick % 10 == 0:
                self.said |= set(self.controller.warnings.values())
                self.truth = self.simulation.plant.truth()
                tilt_deg = math.degrees(tilt_rad(self.truth.quaternion_xyzw))
                self.tilt_deg = max(self.tilt_deg, tilt_deg)
                assert self.tilt_deg < 60, "it has fallen"

    def trot(self, lowest_m_s, highest_m_s):
        speed = self.random.uniform(lowest_m_s, highest_m_s)
        self.start({"gait": "trot", "vx": speed})
        self.run(0.6 + speed / 1.5, 0.35)
        return speed

    def names(self, words):
        return any(words in text for text in self.said)

    @property
    def x_m(self):
        return self.truth.position_world[0]


def lose_imu(imu, _):
    imu.angular_velocity_body = np.full(3, np.nan)


def freeze(part, entries=slice(None)):
    """The IMU's (`part` 0) or the joints' (1) fields keep their next values, with fresh stamps."""
    kept = {}

    def fault(*sample):
        for name in FIELDS[part]:
            values = getattr(sample[part], name)
            values[entries] = kept.setdefault(name, values[entries].copy())

    return fault


FIELDS = (
    ("quaternion_xyzw", "angular_velocity_body", "acceleration_body"),
    ("positions", "velocities"),
)


@case
def short_imu_gap(ride):
    ride.trot(1, 3)
    ride.fault = lose_imu
    ride.run(0.04, 0.1)
    assert ride.modes == {"active"}
    ride.fault = None
    ride.run(1)
    assert ride.modes == {"active"} and not ride.names("IMU")


@case
def frozen_imu(ride):
    speed = ride.trot(0.3, 3)
    ride.fault = freeze(0)
    ride.run(0.3)
    assert ride.names("IMU's values are frozen") and "braking" in ride.modes
    ride.run(2.5)
    assert ride.controller.mode == "holding" and ride.tilt_deg < 25
    ride.fault = None
    ride.run(1.0)
    assert ride.truth.linear_velocity_body[0] > 0.6 * min(speed, 1) and not ride.controller.warnings


@case
def imu_lost_on_stairs(ride):
    ride.start({"gait": "trot", "vx": 0.5}, world=STAIRS)
    ride.run(2.5, 1)
    ride.fault = lose_imu
    ride.run(2.5)
    assert ride.controller.mode == "holding" and ride.names("IMU")


def stops_and_goes_on(ride, link, words):
    setattr(ride.link, link, False)
    ride.run(0.3)
    assert ride.names(words) and "braking" in ride.modes
    ride.run(2.5)
    assert ride.controller.mode == "holding" and ride.tilt_deg < 40
    setattr(ride.link, link, True)
    ride.run(1.0)
    assert ride.controller.mode == "active" and not ride.names("no fresh")


@case
def policies_lost(ride):
    gait = str(ride.random.choice(["trot", "bound", "flying_trot"]))
    ride.start({"gait": gait, "vx": ride.random.uniform(0.3, 3)})
    ride.run(2.2, 0.35)
    stops_and_goes_on(ride, "has_policies", "policy")


@case
def policies_lost_on_stairs(ride):
    ride.start({"gait": "trot", "vx": 0.5}, world=STAIRS)
    ride.run(2.5, 1)
    stops_and_goes_on(ride, "has_policies", "policy")


@case
def odom_lost(ride):
    ride.trot(0.3, 3)
    stops_and_goes_on(ride, "has_states", "odom")


@case
def dead_accelerometer(ride):
    """It reads zero, or no gravity."""
    share = ride.random.integers(2)
    ride.trot(0, 1 if share else 3)

    def fault(imu, _):
        imu.acceleration_body = share * (imu.acceleration_body - (0, 0, 9.81))

    ride.fault = fault
    ride.run(0.3)
    assert ride.names("accelerometer") and "braking" in ride.modes
    ride.run(2.5)
    assert ride.controller.mode == "holding"


@case
def heading_jumps(ride):
    speed, turn = ride.trot(0.5, 3), ride.random.uniform(0.3, math.tau - 0.3)
    jump = pin.Quaternion(pin.rpy.rpyToMatrix(0, 0, turn))

    def fault(imu, _):
        imu.quaternion_xyzw = (jump * pin.Quaternion(imu.quaternion_xyzw)).coeffs().copy()

    ride.fault, before_m = fault, ride.x_m
    ride.run(1)
    assert ride.modes == {"active"} and ride.names("heading has jumped")
    assert ride.x_m - before_m > 0.85 * speed


@case
def frozen_encoder(ride):
    ride.trot(0, 3)
    joint = ride.random.integers(12)
    ride.fault = freeze(1, slice(joint, joint + 1))
    ride.run(0.3)
    assert ride.names(f"{ride.robot.joint_names[joint]} is frozen")
    ride.run(1.5)
    assert ride.modes == {"passive"}


@case
def stalled_driver(ride):
    ride.trot(0.3, 1.5)
    ride.fault = freeze_all()
    ride.run(0.056)
    ride.fault = None
    ride.run(1)
    assert ride.modes == {"active"} and not ride.said


def freeze_all():
    parts = freeze(0), freeze(1)
    return lambda *sample: [part(*sample) for part in parts]


@case
def encoder_jumps(ride):
    ride.trot(0, 3)
    joint, turns = ride.random.integers(12), ride.random.choice([-1, 1, 1 / 6])

    def fault(_, joints):
        joints.positions[joint] += turns * math.tau

    ride.fault = fault
    ride.run(0.1)
    assert ride.names(f"{ride.robot.joint_names[joint]} has jumped")
    ride.run(1.5)
    assert ride.modes == {"passive"}


@case
def dead_motor(ride):
    """Any joint's in a trot; standing, a knee's, since the others bear next to nothing."""
    if stands := ride.random.random() < 0.3:
        ride.start()
        ride.run(1, 0.5)
    else:
        ride.trot(0, 3)
    joint = 3 * ride.random.integers(4) + (2 if stands else ride.random.integers(3))
    weaken(ride.simulation.plant, joint, 0)
    ride.run(0.5)
    assert ride.names(f"the motor of {ride.robot.joint_names[joint]}")
    ride.run(3)


def weaken(plant, joint, share):
    plant.model.actuator_gainprm[plant._wiring.actuators[joint], 0] = share


@case
def caught_foot(ride):
    ride.trot(0, 2)
    plant, leg = ride.simulation.plant, ride.random.integers(4)
    while not plant.touches()[0][leg]:
        ride.run(0.002)
    tie(plant, leg, 300 * ride.robot.mass)
    ride.run(0.5)  # it must first try to lift that foot
    assert ride.names(f"the foot {ride.robot.foot_names[leg]}")
    ride.run(1.5)
    assert ride.modes == {"passive"}


def tie(plant, leg, stiffness_n_m):
    """A spring holds the foot where it is."""
    data, foot, step = plant.data, plant._wiring.feet[leg], plant.step
    body, anchor = plant.model.geom_bodyid[foot], data.geom_xpos[foot].copy()

    def step_tied(command):
        force = stiffness_n_m * (anchor - data.geom_xpos[foot])
        data.xfrc_applied[body] = *force, *np.cross(data.geom_xpos[foot] - data.xipos[body], force)
        step(command)

    plant.step = step_tied


@case
def lie_down_at_a_run(ride):
    ride.trot(1, 3.5)
    ride.controller.lie_down()
    ride.run(4)
    assert ride.modes == {"braking", "lying_down", "passive"} and ride.tilt_deg < 25


@case
def lie_down_on_stairs(ride):
    ride.start({"gait": "trot", "vx": 0.5}, world=STAIRS)
    ride.run(3, 0.5)
    ride.controller.lie_down()
    ride.run(2)
    assert ride.modes == {"braking"} and ride.names("cannot lie_down")
    before_m = ride.x_m
    ride.controller.stand_up()
    ride.run(1.5)
    assert ride.modes == {"active"} and ride.x_m > before_m + 0.3


@case
def a_drop_is_remembered(ride):
    ride.start({"vx": 0.5}, world=DROP)
    ride.run(3.5, 0.3)
    ride.fault = lose_imu
    ride.run(0.5)
    ride.fault = None
    ride.controller.lie_down()
    ride.run(2.5)
    assert ride.controller.mode == "passive"
    ride.controller.stand_up()
    ride.run(3.5)
    assert ride.controller.mode == "active" and ride.x_m < DROP["step_distance"] - 0.2


@case
def a_drop_at_a_run(ride):
    edge_m = ride.random.uniform(3, 3.5)
    ride.start({"vx": ride.random.uniform(1.5, 4)}, world=DROP | {"step_distance": edge_m})
    ride.run(4.5)
    assert ride.names("a drop") and edge_m - 0.8 < ride.x_m < edge_m - 0.2


def replace_clouds(ride, kept):
    """The camera gives the oldest of the clouds that `kept(clouds)` leaves."""
    look, clouds = ride.simulation.camera.look, []

    def look_back():
        if (points := look()) is not None:
            clouds[:] = kept([*clouds, points])
            return clouds[0]

    ride.simulation.camera.look = look_back


@case
def frozen_camera(ride):
    ride.start({"vx": ride.random.uniform(0.3, 1)}, world={"friction": 0.6})
    ride.run(1, 0.3)
    replace_clouds(ride, lambda clouds: clouds[:1])
    ride.run(1.2)
    assert ride.names("the same points")


@case
def late_camera(ride):
    ride.start({"vx": ride.random.uniform(0.3, 1.5)}, world={"friction": 0.6})
    count = ride.random.integers(3, 5)  # late by 0.2 or 0.3 s
    replace_clouds(ride, lambda clouds: clouds[-count:])
    ride.run(4)
    assert ride.names("older than their time")


def jumps(ride):
    ride.run(1.2, 0.3)
    ride.controller.jump(0.35)
    heights_m = []
    for _ in range(25):
        ride.run(0.1)
        assert ride.modes == {"active"}
        heights_m.append(ride.truth.position_world[2] - ride.robot.stand_height)
    assert max(heights_m) > 0.08


@case
def jump_while_going_sideways(ride):
    gait, vy = ride.random.choice(["bound", "trot"]), ride.random.choice([-1, -0.7, 0.7, 1])
    ride.start({"gait": str(gait), "vy": float(vy)})
    jumps(ride)
    assert ride.truth.linear_velocity_body[1] / vy > 0.5


@case
def jump_from_a_crouch(ride):
    ride.start(
        {"height": ride.random.uniform(-0.1, -0.05), "pitch": ride.random.uniform(-0.2, 0.2)}
    )
    jumps(ride)


@case
def back_up_stairs(ride):
    ride.start({"vx": 0.5}, world=STAIRS | {"step_height": -0.15})
    ride.run(2.8, 0.6)
    ride.controller.set_velocity(-ride.random.uniform(0.3, 1.5), 0, 0)
    ride.run(5)
    assert ride.modes == {"active"} and ride.names("its knees would strike")


@case
def corner_of_the_limits(ride):
    vx, (vy, yaw_rate) = ride.random.choice([-1.5, 4]), ride.random.choice([-1, 1], 2) * (1, 3)
    ride.start({"gait": "trot", "vx": vx, "vy": float(vy), "yaw_rate": float(yaw_rate)})
    ride.run(2.7, 0.35)
    ride.controller.set_velocity(vx, -vy, -yaw_rate)
    ride.run(3)
    assert ride.modes == {"active"} and ride.names("cannot do all its parts")


@case
def flying_gait_at_stairs(ride):
    gait = str(ride.random.choice(["bound", "pronk", "flying_trot"]))
    ride.start({"gait": gait, "vx": 0.5}, world=STAIRS | {"step_distance": 1.3})
    ride.run(6)
    assert ride.controller.mode == "active" and ride.x_m > 2
