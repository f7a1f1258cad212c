"""`--scene`: the user's own scenery."""

import json
import logging

import mujoco
import numpy as np
import pytest
from test_foreign_mjcf import mjcf

from msddp_mpc.cli.main import main
from msddp_mpc.errors import InputError
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.scenario import load_scenario
from msddp_mpc.sim.scenarios.world import World

ROOM = """<mujoco>
  <asset><mesh name="wedge" vertex="0 -1 0  0 1 0  1 -1 0  1 1 0  1 -1 .5  1 1 .5"/>
    <hfield name="hill" nrow="2" ncol="3" size="1 1 .4 .1" elevation="0 1 1 0 0 0"/></asset>
  <worldbody><geom type="box" size="20 20 .1" pos="0 0 -.4"/>
    <body pos="2 0 -.3" euler="0 0 90"><geom type="mesh" mesh="wedge"/></body>
    <geom type="hfield" hfield="hill" pos="-4 0 -.3"/>
    <body pos="0 3 -.2"><freejoint/><geom type="box" size=".1 .1 .1"/></body>
    <geom type="box" size=".1 .1 .1" pos="0 -3 -.2" contype="0" conaffinity="0"/>
  </worldbody></mujoco>"""
HEIGHTS = {(0, 0): 0, (2.3, 0.4): 0.2, (0, 3): 0.2, (0, -3): 0}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_kind_of_shape_stands_where_it_did(tmp_path, cheetah, encoding, caplog):
    (tmp_path / "room.xml").write_text(ROOM, encoding)
    plant = Plant(cheetah, World(scene=str(tmp_path / "room.xml")))
    assert plant.touches()[0].all() and "held still" in caplog.text
    source = mujoco.MjModel.from_xml_string(ROOM)
    mujoco.mj_kinematics(source, source_data := mujoco.MjData(source))

    def height(model, data, x, y):
        start, down, solid = np.array([x, y, 5.0]), -np.eye(3)[2], np.eye(6, dtype="B")[0]
        return 5 - mujoco.mj_ray(model, data, start, down, solid, 1, -1, np.empty(1, "i"))

    for (x, y), z in HEIGHTS.items():
        assert plant.ground_height(x, y) == pytest.approx(z, abs=1e-4)
    for x, y in [(2.3, 0.4), (1.5, 0.9), (0, 3), (-3.6, 0.7), (-3.6, -0.7), (-4.7, 0.5)]:
        expected = height(source, source_data, x, y) + 0.3
        assert height(plant.model, plant.data, x, y) == pytest.approx(expected, abs=1e-4)


def test_a_plants_own_wall_is_left_out_with_a_warning_unless_it_is_the_scene(
    tmp_path, capsys, caplog
):
    (dog := tmp_path / "dog.xml").write_text(mjcf())
    (tmp_path / "s.yaml").write_text("duration: 2.5\ncommands: [{time: 0, vx: 0.5}]")
    for more, passes in (([], True), (["--scene", str(dog)], False)):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            main(["sim", str(tmp_path / "s.yaml"), "--plant", str(dog), "--json", *more])
        assert (json.loads(capsys.readouterr().out)["distance_m"] > 0.7) == passes
        assert ("only its robot is taken" in caplog.text) == passes


def test_a_scenarios_scene_is_found_beside_it(tmp_path):
    (tmp_path / "room.xml").write_text(ROOM)
    (tmp_path / "s.yaml").write_text("duration: 1\nworld: {scene: room.xml}")
    assert load_scenario(tmp_path / "s.yaml").world.scene == str(tmp_path / "room.xml")
    (tmp_path / "s.yaml").write_text("duration: 1\nworld: {scene: indoor, slope_deg: 5}")
    with pytest.raises(InputError, match="a scene has its own ground"):
        load_scenario(tmp_path / "s.yaml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<robot/>", "a scene should be an MJCF file"),
        ("<mujoco/>", "it has 0 shapes"),
        ('<mujoco><worldbody><geom size=".3" pos=".35 0 .3"/></worldbody></mujoco>', "not clear"),
    ],
)
def test_a_scene_that_cannot_work_is_refused_by_name(text, message, tmp_path, cheetah):
    (tmp_path / "room.xml").write_text(text)
    with pytest.raises(InputError, match=f"room.xml.*{message}"):
        Plant(cheetah, World(scene=str(tmp_path / "room.xml")))
