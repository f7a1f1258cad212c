"""Simulated robots: MuJoCo models, their motors and their flaws."""
