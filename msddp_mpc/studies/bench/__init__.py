"""Timings of the solver and the controller, beside their peers."""
