import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def output(name, *arguments):
    done = subprocess.run(
        [sys.executable, EXAMPLES / name, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_example_is_run_here():
    assert {path.name for path in EXAMPLES.glob("*.py")} == {
        "crane.py",  # in cli/test_task_commands.py
        "drive_indoors.py",  # in ros/nodes/test_terrain_topics.py
        "pendulum.py",
        "pole.py",
        "swing_up.py",
        "trot_in_pybullet.py",
    }


@pytest.mark.parametrize("name", ["cart_pole", "race_car", "quadrotor", "chain"])
def test_the_gallery_reaches_ipopts_cost_and_plots_it(name, tmp_path):
    text = output(f"gallery/{name}.py", tmp_path / "plot.png")
    ours, theirs, violation = re.search(
        r"cost (\S+), and IPOPT's (\S+); violation (\S+)", text
    ).groups()
    assert float(ours) == pytest.approx(float(theirs), rel=1e-4) and float(violation) < 1e-6
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_pendulum_ends_upright():
    status, angle = re.match(r"(\w+) \S+ \[\s*(\S+)", output("swing_up.py")).groups()
    assert status == "converged" and abs(float(angle)) < 0.05


def test_the_pendulum_swings_up_under_a_task_controller():
    angle, rate = re.match(r"angle (\S+) rad, rate (\S+) rad/s", output("pendulum.py")).groups()
    assert abs(float(angle)) < 0.01 and abs(float(rate)) < 0.01


@pytest.mark.parametrize("model", ["hkd", "whole_body"])
def test_the_go2_passes_the_pole_in_both_its_places(model):
    pytest.importorskip("example_robot_data")
    passes = re.findall(r"active at x = (\S+) m, (\S+) m from", output("pole.py", model))
    assert [float(x) for x, _ in passes] == pytest.approx([3, 7], abs=0.01)
    assert [float(nearest) for _, nearest in passes] == pytest.approx([0.6, 0.6], abs=0.05)


def test_the_a1_trots_in_pybullet():
    pytest.importorskip("pybullet")
    found = re.search(
        r"active, (\S+) m from the start, at (\S+) m/s", output("trot_in_pybullet.py")
    )
    assert float(found[1]) == pytest.approx(3.5, abs=0.3)
    assert float(found[2]) == pytest.approx(1.0, abs=0.2)
