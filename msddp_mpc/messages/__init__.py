"""Signals to and from messages, and the journal. Imports no rclpy."""

__all__: list[str] = []
