"""Timings of the solver and the controller, beside their peers."""

__all__: list[str] = []
