"""Signals to and from messages, and the journal. Imports no rclpy."""
