"""From what a user calls a file (a path, `~`, `file://` or `package://`) to where it is."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from msddp_mpc.errors import InputError
from msddp_mpc.paths import data_path

PathLike = str | os.PathLike[str]


def local_path(name: PathLike, beside: Path = Path()) -> Path:
    """A relative path counts from the folder `beside`. The file need not exist."""
    text = os.fspath(name)
    # pathlib makes one slash of two.
    if url := re.fullmatch(r"file:(?://localhost|//)?(/.*)|file://(.+)", text, re.DOTALL):
        return beside / unquote(url[1] or url[2])
    if url := re.fullmatch(r"package://?([^/]*)/*(.*)", text, re.DOTALL):
        try:
            return package_folder(url[1], beside) / url[2]
        except InputError as error:
            raise InputError(f"{text}: {error}") from None
    return beside / os.path.expanduser(text)


def beside_or_as_given(name: str, folder: Path) -> str:
    """A file that another names is looked for beside that one first."""
    try:
        beside = local_path(name, folder)
    except InputError:  # it may be meant for another computer
        return name
    return str(beside.absolute()) if os.path.isfile(beside) else name


def package_folder(package: str, near: Path = Path()) -> Path:
    """The share folder of a sourced ROS package, or else its source in or next to `near`."""
    if package == "msddp_mpc":
        return data_path(".")
    if re.fullmatch(r"\w[-\w]*", package):
        for folder in _candidates(package, near.absolute()):
            if os.path.isdir(folder):
                return folder
    raise InputError(f"there is no ROS package {package[:80]!r}; source the workspace that has it")


def _candidates(package: str, near: Path) -> Iterator[Path]:
    def listed(variable: str) -> list[Path]:
        return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]

    for prefix in listed("AMENT_PREFIX_PATH"):
        yield prefix / "share" / package
    for folder in (*listed("ROS_PACKAGE_PATH"), near, *near.parents):
        # A clone is often named after its repository, and not after its package.
        if folder.name == package or _declares(folder / "package.xml", package):
            yield folder
        yield folder / package
    yield Path(sys.prefix, "share", package)


def _declares(manifest: Path, package: str) -> bool:
    if not os.path.isfile(manifest) or not os.access(manifest, os.R_OK):
        return False
    return bool(re.search(rf"<name>\s*{package}\s*<", manifest.read_text("utf-8", "replace")))
