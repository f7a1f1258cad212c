"""Generates packages of ROS messages into the cache, for installs that colcon did not build."""

import ctypes
import hashlib
import importlib
import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from msddp_mpc import files
from msddp_mpc.codegen.cache import build_once, cache_folder, private_folder
from msddp_mpc.codegen.compiler import Compiler
from msddp_mpc.errors import SetupError
from msddp_mpc.paths import data_path
from msddp_mpc.ros.support import check_ros

WHEEL_FIX = "resource/wheel_includes.cmake"
_SIZES = "sizes"

Sources = Mapping[str, bytes]  # a package's files, by their paths in it


def built(sources: Sources, what: str) -> Path:
    """An ament prefix with the package, built unless a whole one is cached."""
    check_ros()
    try:
        path = private_folder(cache_folder()) / f"ros-{_fingerprint(sources)}"
        build_once(path, _is_whole, lambda: _build(path, sources, what))
    except OSError as error:
        raise SetupError(
            f"cannot keep the ROS messages in {cache_folder()}: {error}. "
            "Set MSDDP_MPC_CACHE to a folder of your own."
        ) from None
    return path


def load_libraries(prefix: Path) -> None:
    """Load a prefix's type support libraries, as it is too late to set LD_LIBRARY_PATH."""
    for library in sorted((prefix / "lib").glob("*typesupport_*_c.so")):
        ctypes.CDLL(str(library))


def foreign_messages(package: str) -> Any:
    """Import another project's messages, generating those that we use if it is not installed."""
    found = importlib.util.find_spec(package)
    # A parent process may hand down the path of generated ones, but not their libraries.
    if found is None or Path(found.origin or "").resolve().is_relative_to(cache_folder().resolve()):
        prefix = built(_foreign_sources(package), f"the messages of {package}")
        load_libraries(prefix)
        sys.path.append(str(prefix / "python"))
    return importlib.import_module(f"{package}.msg")


def _foreign_sources(package: str) -> Sources:
    types = files.read_yaml(data_path("resource/foreign_types.yaml"))[package]
    texts = {f"msg/{name}.msg": "\n".join(fields) for name, fields in types.items()}
    used = {field.partition("/")[0] for each in types.values() for field in each if "/" in field}
    found = ("ament_cmake", "rosidl_default_generators", "service_msgs", *sorted(used))
    dependencies = f"DEPENDENCIES {' '.join(sorted(used))}" if used else ""
    texts["CMakeLists.txt"] = "\n".join(
        [
            f"cmake_minimum_required(VERSION 3.21)\nproject({package})",
            *(f"find_package({name} REQUIRED)" for name in found),
            data_path(WHEEL_FIX).read_text("utf-8"),
            f"rosidl_generate_interfaces({package} {' '.join(texts)} {dependencies})",
            "ament_package()\n",
        ]
    )
    ours = re.sub(
        r"<exec_depend>.*?</exec_depend>", "", data_path("package.xml").read_text("utf-8")
    )
    texts["package.xml"] = ours.replace("<name>msddp_mpc<", f"<name>{package}<")
    return {name: text.encode() for name, text in texts.items()}


def _fingerprint(sources: Sources) -> str:
    rclpy = importlib.util.find_spec("rclpy")
    if rclpy is None or rclpy.origin is None:
        raise SetupError(
            'ROS 2 is not installed. Source yours, or install the extra: pip install ".[ros]"'
            + ". That has wheels for x86_64 only: see docs/install.md"
            * (platform.machine() != "x86_64")
        )
    status = os.stat(rclpy.origin)
    digest = hashlib.sha256(
        f"{sys.version} {np.__version__} {rclpy.origin} {status.st_mtime_ns}".encode()
    )
    for name, content in sorted(sources.items()):
        digest.update(name.encode() + content)
    return digest.hexdigest()[:16]


def _library_sizes(path: Path) -> str:
    return " ".join(str(library.stat().st_size) for library in sorted(path.rglob("*.so")))


def _is_whole(path: Path) -> bool:
    return (path / _SIZES).is_file() and (path / _SIZES).read_text() == _library_sizes(path)


def _build(path: Path, sources: Sources, what: str) -> None:
    print(f"Building {what} (once, about 15 s)", file=sys.stderr)
    Compiler.find()
    tools = _build_environment()["PATH"]
    generator = "Ninja" if shutil.which("ninja", path=tools) else "Unix Makefiles"
    if shutil.which("cmake", path=tools) is None:
        raise SetupError("CMake is needed to build the ROS messages: pip install cmake")
    shutil.rmtree(path, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix="msddp_mpc-") as build:
        # A copy, because the generators cannot read from every path that a checkout may have.
        source = Path(build, "source")
        for name, content in sources.items():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_bytes(content)
        _cmake(
            *("-S", str(source), "-B", build, "-G", generator, "-DINTERFACES_ONLY=ON"),
            f"-DCMAKE_INSTALL_PREFIX={path}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DPYTHON_INSTALL_DIR=python",
            "-DCMAKE_INSTALL_RPATH=$ORIGIN;$ORIGIN/../../lib",
            "-DCMAKE_BUILD_TYPE=Release",
            "-DBUILD_TESTING=OFF",
        )
        _cmake("--build", build, "--target", "install")
    (path / _SIZES).write_text(_library_sizes(path))


def _build_environment() -> dict[str, str]:
    """Our environment, with the ROS and the tools that pip put beside this Python."""
    extra = {
        "PATH": sysconfig.get_path("scripts"),
        "AMENT_PREFIX_PATH": sys.prefix,
        "CMAKE_PREFIX_PATH": sys.prefix,
    }
    return os.environ | {
        name: os.pathsep.join(filter(None, (value, os.environ.get(name))))
        for name, value in extra.items()
    }


def _cmake(*arguments: str) -> None:
    result = subprocess.run(
        ["cmake", *arguments],
        env=_build_environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if result.returncode != 0:
        tail = "\n".join(result.stdout.strip().splitlines()[-12:])
        raise SetupError(
            "building the ROS messages failed. It needs a C and C++ compiler and Python's "
            f"headers (apt install g++ python3-dev).\n{tail}"
        )
