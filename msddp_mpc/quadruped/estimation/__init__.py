"""From the IMU and the joints to the trunk's state."""

__all__: list[str] = []
