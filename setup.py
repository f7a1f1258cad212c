"""Puts the data files into the wheel. The rest of the packaging is in pyproject.toml."""

import shutil
from pathlib import Path

from setuptools import find_namespace_packages, setup
from setuptools.command.build_py import build_py

FOLDERS = ["config", "launch", "msg", "resource", "srv"]
FILES = ["CMakeLists.txt", "package.xml"]


class BuildWithData(build_py):
    """Copies what colcon would install under share/ to where `paths.data_path` looks."""

    def run(self) -> None:
        package = Path(self.build_lib, "msddp_mpc")
        shutil.rmtree(package, ignore_errors=True)  # an earlier build may hold deleted files
        super().run()
        for name in FOLDERS:
            shutil.copytree(name, package / "share" / name, ignore=shutil.ignore_patterns("__py*"))
        for name in FILES:
            shutil.copy(name, package / "share")


setup(
    packages=find_namespace_packages(include=["msddp_mpc", "msddp_mpc.*"], exclude=["*__py*"]),
    package_data={"": ["*.c", "*.cpp", "*.h", "py.typed"]},
    cmdclass={"build_py": BuildWithData},
)
