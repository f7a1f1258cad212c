"""One seed of each incident. test/checks/check_incidents.py counts many, on more plants."""

import pickle

import foreign
import incidents
import numpy as np
import pytest
import sequences

from msddp_mpc.sim.loop import run
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.scenario import Scenario


@pytest.mark.parametrize("name", incidents.CASES)
def test_the_robot_stays_upright_and_says_what_it_was(name):
    incidents.CASES[name](incidents.Ride("gym go2"))


def test_a_caught_foot_that_pulls_the_robot_down_is_not_blamed_on_the_accelerometer():
    ride = incidents.Ride("gym go2", seed=4)
    incidents.caught_foot(ride)
    assert not ride.names("accelerometer")


def test_a_dead_accelerometer_is_named_though_the_robot_pushes_itself_up_for_it():
    incidents.dead_accelerometer(incidents.Ride("gym go2", 5, {"mpc.model": "whole_body"}))


@pytest.mark.parametrize(("payload_kg", "vy"), [(5, 0), (0, 0.5)])
def test_a_jump_is_shortened_for_a_load_that_was_learnt(payload_kg, vy):
    commands = [{"time": 0, "gait": "trot", "vy": vy}, {"time": 3, "jump": 0.55}]
    scenario = Scenario(duration=5.5, commands=commands, world={"payload": payload_kg})
    report = run(foreign.start("gym aliengo", scenario, 0), stop_at_fall=True).report
    assert not report.fell and 0.35 < report.longest_flight_s < 0.53


def test_the_models_errors_at_a_run_do_not_hide_a_dead_hip_motor():
    incidents.dead_motor(incidents.Ride("gym cheetah", seed=7))


def test_it_brakes_from_a_run_on_a_wide_stance():
    ride, widths_m = incidents.Ride("our cheetah"), []
    ride.trot(3, 3)
    for _ in range(2):
        ride.run(0.4)
        widths_m.append(np.ptp(ride.controller.plan.feet_world[-1, :, 1]))
        ride.controller.lie_down()
    assert widths_m[1] > 1.1 * widths_m[0]


def test_told_to_lie_down_in_a_barrel_roll_it_lands_first():
    ride = incidents.Ride("our cheetah", changes={"mpc.model": "whole_body"})
    ride.start({"time": 0.6, "barrel_roll": True})
    while ride.simulation.plant.truth().position_world[2] < 1.2 * ride.robot.stand_height:
        assert ride.simulation.plant.time < 2
        ride.simulation.tick()
    ride.controller.lie_down()
    for _ in range(400):
        ride.simulation.tick()
    ride.run(3)
    assert ride.controller.mode == "passive" and "fallen" not in ride.modes


def test_one_wrong_angle_is_ridden_out():
    ride = incidents.Ride("our cheetah")
    ride.trot(1, 1)
    ride.fault = lambda _, joints: joints.positions.__setitem__(4, joints.positions[4] + 1)
    ride.run(0.002)
    ride.fault = None
    ride.run(0.5)
    assert ride.modes == {"active"}


def test_a_robot_with_a_frozen_encoder_does_not_stand_up():
    incidents.frozen_encoder(ride := incidents.Ride("our cheetah"))
    with pytest.raises(ValueError, match=r"cannot stand_up: the encoder of \w+ is frozen"):
        ride.controller.stand_up()
    ride.fault = None
    ride.run(0.02)
    ride.controller.stand_up()
    ride.run(3.5)
    assert ride.controller.mode == "active"


def test_a_driver_that_stalls_for_good_is_named():
    ride = incidents.Ride("gym go2", changes={"low_level.motor_loop": True})
    ride.trot(1, 1)
    ride.fault = incidents.freeze_all()
    ride.run(0.1)
    assert ride.names("every joint's values are frozen")
    ride.run(1.5)
    assert ride.modes == {"passive"}


def test_a_weak_knee_is_named_and_the_robot_walks_on():
    ride = incidents.Ride("gym go2")
    ride.trot(0.5, 0.5)
    incidents.weaken(ride.simulation.plant, 5, 0.25)
    before_m = ride.x_m
    ride.run(2)
    assert ride.names("FL_calf_joint") and ride.modes == {"active"} and ride.x_m > before_m + 0.7


def test_a_copy_made_while_the_backup_runs_goes_on_alike():
    ride = incidents.Ride("our cheetah")
    ride.trot(2, 2)
    ride.link.has_states = False
    ride.run(0.2)
    low_level, running = ride.controller.parts.low_level, ride.simulation
    twin = pickle.loads(pickle.dumps(low_level))
    for _ in range(50):
        running.tick()
        assert low_level.mode.value == "braking"
        assert np.array_equal(twin.step(None, running.joints).torques, running.command.torques)


@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_valid_commands_fells_it(seed):
    assert not sequences.follow(seed)


def test_a_jump_on_stairs_is_refused_and_turning_there_is_slowed():
    ride = incidents.Ride("gym go2")
    ride.start({"vx": 0.5}, {"time": 2.5, "vx": 0, "yaw_rate": 3}, world=incidents.STAIRS)
    ride.run(6)
    assert ride.names("is cut to (0, 0, 0.6") and ride.names("it does not turn across")
    with pytest.raises(ValueError, match="cannot jump: the ground is uneven"):
        ride.controller.jump(0.3)


def test_what_healthy_sensors_send_raises_no_alarm(monkeypatch):
    """Coarse angles, a constant speed at rest, a slow accelerometer, and gaps of 56 ms."""
    ride, held = incidents.Ride("gym go2"), []
    is_in_gap = property(lambda plant: round(plant.time / 0.002) % 400 > 371)
    monkeypatch.setattr(Plant, "sample_lost", is_in_gap)

    def like_real_ones(imu, joints):
        joints.positions = np.round(joints.positions / 0.002) * 0.002
        joints.velocities = (np.floor(joints.velocities / 0.2) + 0.5) * 0.2
        if round(joints.time / 0.002) % 2:
            imu.acceleration_body = held[0]
        held[:] = [imu.acceleration_body]

    ride.start({"vx": 0}, {"time": 2, "vx": 1}, {"time": 4, "vx": 0, "yaw_rate": 1})
    ride.fault = like_real_ones
    ride.run(0.3)
    ride.run(6)
    assert ride.modes == {"active"} and not ride.said


def test_a_robot_that_is_carried_forgets_the_map():
    ride = incidents.Ride("our cheetah")
    ride.start(world=incidents.DROP)
    ride.run(0.5)
    ride.controller.lie_down()
    ride.run(2)
    ride.simulation.camera, mpc = None, ride.controller.parts.mpc
    ride.run(0.2)
    assert len(mpc.ground_map())
    for _ in range(500):
        data = ride.simulation.plant.data
        data.qpos[2], data.qvel[:6] = 0.6, (0, 0, 0, 0, 0, 2)
        ride.simulation.tick()
    assert not len(mpc.ground_map())


@pytest.mark.parametrize(
    ("clock", "said"),
    [
        (lambda t: 1e3 * t, "time moves by 2 a sample: should be in seconds"),
        (lambda t: 1e9 * t, "time moves by 2e+06 a sample: should be in seconds"),
        (lambda t: float(np.float32(1.8e9 + t)), "time stands still"),
        (lambda t: t + 30 * (t > 0.7), "time has jumped by +30 s"),
        (lambda t: t - 30 * (t > 0.7), "time has jumped by -30 s"),
    ],
)
def test_wrong_times_are_named_and_the_imu_is_not_blamed(clock, said, caplog):
    ride = incidents.Ride("our cheetah")
    ride.start()
    ride.fault = lambda _, joints: setattr(joints, "time", clock(joints.time))
    ride.run(1)
    assert ride.names(said) and said in caplog.text and "accelerometer" not in caplog.text
