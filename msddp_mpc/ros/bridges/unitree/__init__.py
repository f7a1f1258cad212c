"""Unitree's Go2 and B2, by LowState and LowCmd."""
