"""package.xml and CITATION.cff."""

from pathlib import Path

import pytest
import yaml

import msddp_mpc

ROOT = Path(__file__).parents[1]


@pytest.fixture
def package():
    return pytest.importorskip("catkin_pkg.package").parse_package(str(ROOT / "package.xml"))


def test_the_version_is_the_same_everywhere(package):
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert msddp_mpc.__version__ == package.version == citation["version"]


def test_rosdep_brings_neither_gazebo_nor_rviz(package):
    names = [each.name for each in (*package.build_depends, *package.exec_depends)]
    assert "rclpy" in names
    assert [name for name in names if "gz" in name or "rviz" in name] == []
