"""From the IMU and the joints to the trunk's state."""
