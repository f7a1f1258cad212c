"""What any robot's MPC needs."""

__all__: list[str] = []
