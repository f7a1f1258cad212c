"""Expands a xacro file into a URDF."""

import io
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch
from xml.dom import minidom

from msddp_mpc import files
from msddp_mpc.errors import InputError
from msddp_mpc.locations import package_folder
from msddp_mpc.robot.elements import parse_xml


def expand(path: Path, arguments: Mapping[str, str]) -> str:
    """Return the URDF. Includes are read as our other files are, and need no sourced ROS."""
    import xacro  # slow to import
    import xacro.substitution_args

    def find(package: str) -> str:
        return str(package_folder(package, path.parent))

    said = io.StringIO()
    try:
        with (
            patch.object(xacro, "parse", _parse),
            patch.object(xacro.substitution_args, "_eval_find", find),
            redirect_stdout(said),  # standard output may have to be JSON
            redirect_stderr(said),
        ):
            document = xacro.process_file(str(path.absolute()), mappings=dict(arguments))
    except Exception as error:  # expressions are Python's, so any error can come of one
        reason = " ".join(str(error).split())[:300] or type(error).__name__
        if "Undefined substitution argument" in reason:
            reason += "; give it under `xacro_args` in a robot file"
        where = "".join(f" in {name}" for name in xacro.filestack[1:][-1:])
        raise InputError(f"{path}: xacro cannot expand it{where}: {reason}") from None
    return str(document.documentElement.toxml())


def _parse(_: None, filename: str) -> Any:
    text = files.read_text(filename).lstrip()
    parse_xml(text)  # for its limits, and its refusal of entities
    return minidom.parseString(text)
