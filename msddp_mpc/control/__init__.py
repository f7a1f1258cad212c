"""The controller: estimator, MPC and low-level law. Plain Python objects that import no ROS."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msddp_mpc.quadruped.controller import Controller

__all__ = ["Controller"]


def __getattr__(name: str) -> Any:
    # On demand, or reading a configuration would import all of the controller.
    if name != "Controller":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from msddp_mpc.quadruped.controller import Controller

    return Controller
