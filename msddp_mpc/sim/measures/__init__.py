"""The record of a run, and the figures that judge it."""

__all__: list[str] = []
