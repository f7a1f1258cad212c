"""Compiled libraries, kept between runs in a folder that only this user can write."""

import ctypes
import fcntl
import grp
import hashlib
import logging
import os
import pwd
import stat
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from msddp_mpc.codegen.compiler import Compiler, Unit
from msddp_mpc.codegen.progress import building
from msddp_mpc.errors import SetupError

_log = logging.getLogger(__name__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
Generate = Callable[[], Sequence[Unit]]


def cache_folder() -> Path:
    """$MSDDP_MPC_CACHE, or msddp_mpc in the XDG cache."""
    if chosen := os.environ.get("MSDDP_MPC_CACHE"):
        return Path(os.path.expanduser(chosen))
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(base) / "msddp_mpc"


def load_library(recipe: str, generate: Generate, part: str = "code") -> ctypes.CDLL:
    """Load the library made of `generate()`, building it unless an intact copy is cached.

    `recipe` must change whenever the generated source would. If the cache is unsafe or cannot be
    written, the library is built for this process alone. `part` names it for the progress bar.
    """
    compiler = Compiler.find()
    name = hashlib.sha256(f"{compiler.identity()}\n{recipe}".encode()).hexdigest()[:32] + ".so"
    try:
        return _load_from(private_folder(cache_folder()) / name, compiler, generate, part)
    except OSError as error:
        _log.warning("Not using the kernel cache (set MSDDP_MPC_CACHE to move it): %s", error)
    try:
        with tempfile.TemporaryDirectory(prefix="msddp_mpc-") as folder:
            return _load_from(private_folder(Path(folder)) / name, compiler, generate, part)
    except OSError as error:
        raise SetupError(
            f"no folder to build the solver in: {error}. Set MSDDP_MPC_CACHE to one of your own."
        ) from None


def _load_from(path: Path, compiler: Compiler, generate: Generate, part: str) -> ctypes.CDLL:
    build_once(path, _is_sound, lambda: _build(path, compiler, generate, part))
    return ctypes.CDLL(str(path))


def _build(path: Path, compiler: Compiler, generate: Generate, part: str) -> None:
    _log.info("Compiling %s", path)
    with (
        building(f"the {part}", {part: 1}) as progress,
        tempfile.TemporaryDirectory("", "build-", path.parent) as folder,
    ):
        progress.begin(part)
        units = generate()
        built = compiler.build(units, Path(folder), progress.begin(part, units))
        content = built.read_bytes()
        # The loader ignores trailing bytes, so the file can carry its own checksum.
        built.write_bytes(content + _checksum(path, content))
        built.chmod(0o755)
        built.replace(path)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _is_sound(path: Path) -> bool:
    """Whether only we can write the file and its checksum matches. A truncated library crashes."""
    try:
        status = path.lstat()
        if not stat.S_ISREG(status.st_mode) or _others_can_write(status):
            return False
        content = path.read_bytes()
    except OSError:
        return False
    return content[-_CHECKSUM_BYTES:] == _checksum(path, content[:-_CHECKSUM_BYTES])


def build_once(path: Path, is_built: Callable[[Path], bool], build: Callable[[], None]) -> None:
    """Call `build` unless `is_built(path)`. Processes that start together wait for one build.

    A library is renamed into place, so it is correct even where the lock does not work.
    """
    if is_built(path):
        return
    lock = path.with_suffix(".lock")
    with lock.open("a") as handle:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(handle, fcntl.LOCK_EX)
        try:
            if not is_built(path):
                build()
        finally:
            lock.unlink(missing_ok=True)


def private_folder(folder: Path) -> Path:
    """Create the folder, and refuse it if another user could swap what is in it."""
    folder = Path(os.path.realpath(folder))
    for part in (*reversed(folder.parents), folder):
        if not part.exists():
            part.mkdir(mode=0o700, exist_ok=True)
        status = part.stat()
        # In a sticky folder such as /tmp, others can add entries but not replace ours.
        sticky = part != folder and status.st_mode & stat.S_ISVTX and _has_trusted_owner(status)
        if _others_can_write(status) and not sticky:
            raise PermissionError(f"other users can write to {part}")
    return folder


def _has_trusted_owner(status: os.stat_result) -> bool:
    return status.st_uid in (0, os.geteuid())


def _others_can_write(status: os.stat_result) -> bool:
    if not _has_trusted_owner(status) or status.st_mode & stat.S_IWOTH:
        return True
    return bool(status.st_mode & stat.S_IWGRP) and not _is_own_group(status.st_gid)


def _is_own_group(group_id: int) -> bool:
    """Whether this is the user's private group, which on Ubuntu may write the user's folders."""
    try:
        group, user = grp.getgrgid(group_id), pwd.getpwuid(os.geteuid())
    except KeyError:
        return False
    alone = set(group.gr_mem) <= {user.pw_name}
    return alone and group_id == user.pw_gid and group.gr_name == user.pw_name
