"""The example's pole over ROS: moved by a parameter, recorded and replayed."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import urdfs
from harness import shared

from msddp_mpc.cli.main import main
from msddp_mpc.ros.launching import graph
from msddp_mpc.settings.config import Config

POLE = Path(__file__).parents[3] / "examples" / "pole.py"


def test_a_pole_is_moved_by_a_parameter_and_its_bag_replays(domain, tmp_path, capsys):
    marker, file, bag = tmp_path / "imported", tmp_path / "pole.py", tmp_path / "bag"
    shutil.copy(POLE, file)
    file.write_text(f"{file.read_text()}\nopen({str(marker)!r}, 'w').close()\n")
    (tmp_path / "c.yaml").write_text("mpc.terms: [pole.py:pole]\nterms.pole.centre: [9, 9]")
    common = {"robot": str(urdfs.public("go2")), "config": str(tmp_path / "c.yaml")}
    nodes = graph.mujoco_nodes(Config(), common, {}, record=str(bag))
    robot = domain.robot(*shared({node.name: node for node in nodes}))
    robot.wait_for_mode("active")
    assert list(robot.get("mpc", "terms.pole.centre")) == [9, 9]
    assert robot.get("mpc", "terms.pole.radius") == 0.6
    for wrong in (
        {"terms.pole.centre": [1.0]},
        {"terms.pole.weight": -1.0},
        {"mpc.terms": ["a:b"]},
    ):
        result = robot.set("mpc", wrong)
        assert not result.successful and next(iter(wrong)) in result.reason
    assert robot.set("mpc", {"terms.pole.centre": [1.2, 0.1], "terms.pole.weight": 2}).successful
    robot.drive(0.7)
    path = []
    while not path or path[-1][0] < 1.6:
        path += [sample.position_world[:2] for sample in robot.run_for(0.2)]
        assert robot.truth.time < 300
    assert np.hypot(*np.subtract(path, [1.2, 0.1]).T).min() == pytest.approx(0.6, abs=0.05)
    robot.processes.stop()

    marker.unlink()
    assert main(["replay", str(bag)]) == 2 and not marker.exists()
    assert "pole.py:pole" in capsys.readouterr().err
    assert main(["replay", str(bag), "--set", "mpc.terms=[]"]) == 1 and not marker.exists()
    assert main(["replay", str(bag), "--set", f"mpc.terms=[{file}:pole]"]) == 0
