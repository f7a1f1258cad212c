"""`--plant`: MJCF files as others write them."""

import json
import re

import numpy as np
import pytest

from msddp_mpc.cli.main import main
from msddp_mpc.errors import InputError
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.world import World

MOTOR = '<motor joint="{0}" gear="2" ctrlrange="-9 9"/>'
SERVO = '<position joint="{0}" kp="50" ctrlrange="-1 1" forcerange="-18 18"/>'


def mjcf(actuator=MOTOR, shank=0.195):
    """Near a Mini Cheetah, with other names, legs in another order, and pitch axes reversed."""
    legs = "".join(
        f"""<body pos="{0.19 * x} {0.049 * y} 0"><joint name="j{i}0" axis="1 0 0"/>
          <geom size=".04" mass=".5"/>
          <body pos="0 {0.062 * y} 0"><joint name="j{i}1"/>
            <geom type="capsule" size=".015" fromto="0 0 0 0 0 -.209" mass=".6"/>
            <body pos="0 0 -.209"><joint name="j{i}2"/>
              <geom size=".018" pos="0 0 -{shank}" mass=".1" friction=".45" priority="1"/>
        </body></body></body>"""
        for i, (x, y) in enumerate([(-1, 1), (1, 1), (-1, -1), (1, -1)])
    )
    motors = "".join(actuator.format(f"j{i}{j}") for i in range(4) for j in range(3))
    return f"""<mujoco><option timestep="0.002"/>
      <default><joint axis="0 1 0" armature=".006" damping=".05"/><geom conaffinity="0"/></default>
      <asset><mesh name="look" file="absent.obj"/></asset>
      <worldbody><geom name="floor" type="plane" size="0 0 1" conaffinity="1"/>
        <geom type="box" size=".1 1 1" pos=".7 0 0" conaffinity="1"/>
        <body pos="0 0 1"><freejoint/><site name="imu" pos=".1 0 .03"/>
          <inertial pos="0 0 0" mass="4" diaginertia=".02 .05 .06"/>
          <geom type="mesh" mesh="look" contype="0"/>{legs}</body>
      </worldbody>
      <actuator>{motors}</actuator><sensor><accelerometer site="imu"/></sensor></mujoco>"""


@pytest.mark.parametrize(("actuator", "encoding"), [(MOTOR, "utf-8"), (SERVO, "utf-16")])
def test_the_robot_trots_in_the_scenarios_world(actuator, encoding, tmp_path, capsys):
    (tmp_path / "dog.xml").write_text(mjcf(actuator), encoding, newline="\r\n")
    (tmp_path / "s.yaml").write_text(
        "duration: 3\ncommands: [{time: 0, vx: 0.8}]\nexpect: {tracking: end}"
    )
    assert (
        main(["sim", str(tmp_path / "s.yaml"), "--plant", str(tmp_path / "dog.xml"), "--json"]) == 0
    )
    assert json.loads(capsys.readouterr().out)["end"]["reached"][0] == pytest.approx(0.8, abs=0.1)


def test_a_sweep_uses_the_plant(tmp_path, capsys):
    (tmp_path / "weak.xml").write_text(mjcf(MOTOR.replace("-9 9", "-0.5 0.5")))
    (tmp_path / "s.yaml").write_text("duration: 1")
    words = [
        "sweep",
        tmp_path / "s.yaml",
        "--plant",
        tmp_path / "weak.xml",
        "--runs",
        1,
        "--jobs",
        1,
    ]
    main([*map(str, words), "--vary", "hardware.latency=0.004", "--json"])
    assert json.loads(capsys.readouterr().out)["levels"][0]["falls"] == 1


def test_its_physics_stay_unless_the_scenario_says_otherwise(tmp_path, cheetah):
    (tmp_path / "dog.xml").write_text(mjcf())
    for world, friction in ((World(), 0.45), (World(friction=0.9), 0.9)):
        plant = Plant(cheetah, world, file=str(tmp_path / "dog.xml"))
        assert plant.data.contact.friction[:, 0] == pytest.approx([friction] * 4)
        assert (plant.model.opt.timestep, plant.model.dof_armature[-1]) == (0.002, 0.006)
        assert plant.sense()[1].positions == pytest.approx(cheetah.stand_angles, abs=0.001)


def test_the_imu_is_where_the_plant_has_it(tmp_path, cheetah):
    (tmp_path / "dog.xml").write_text(mjcf())
    plant = Plant(cheetah, file=str(tmp_path / "dog.xml"))
    plant.data.qpos[2], plant.data.qvel[5] = 2.0, 10.0
    for _ in range(3):
        plant.step(np.zeros(12))
    own = plant.data.sensordata[:3]
    assert own[0] < -8 and plant.sense()[0].acceleration_body == pytest.approx(own, abs=0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<robot/>", "should be an MJCF file"),
        ("<mujoco><wordbody/></mujoco>", "MuJoCo cannot read it"),
        (mjcf().replace("<freejoint/>", ""), "no body has a free joint"),
        (mjcf(""), "has no actuator"),
        (mjcf(shank=0.5), "leg FR has no colliding shape"),
        (re.sub('<(joint name|motor joint)="j00"[^>]*>', "", mjcf()), "has 3 legs"),
    ],
    ids=range(6),
)
def test_a_plant_that_cannot_work_is_refused_by_name(text, message, tmp_path, cheetah):
    (tmp_path / "dog.xml").write_text(text)
    with pytest.raises(InputError, match=f"dog.xml.*{message}"):
        Plant(cheetah, file=str(tmp_path / "dog.xml"))
