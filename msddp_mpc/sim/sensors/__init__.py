"""The simulated IMU, joint encoders and depth camera."""

__all__: list[str] = []
