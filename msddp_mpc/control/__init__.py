"""The controller: estimator, MPC and low-level law. Plain Python objects that import no ROS."""

__all__: list[str] = []
