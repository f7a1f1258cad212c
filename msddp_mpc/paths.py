"""Where the package's data files are, however it was installed."""

from functools import cache
from pathlib import Path

from msddp_mpc.errors import SetupError


def data_path(relative: str) -> Path:
    """The path of a shipped file or folder, such as "config/gaits.yaml"."""
    return _data_root() / relative


@cache
def _data_root() -> Path:
    package = Path(__file__).resolve().parent
    wheel, checkout = package / "share", package.parent
    colcon = [prefix / "share" / "msddp_mpc" for prefix in list(package.parents)[:5]]
    for root in (wheel, checkout, *colcon):
        if (root / "msg" / "Policy.msg").is_file():
            return root
    raise SetupError(f"the data files of {package} are missing; install msddp_mpc again")
