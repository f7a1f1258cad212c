"""The simulated IMU, joint encoders and depth camera."""
