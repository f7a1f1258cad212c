"""Simulated robots: MuJoCo models, their motors and their flaws."""

__all__: list[str] = []
