"""The MuJoCo plant, scenarios, the in-process loop and its metrics."""

__all__: list[str] = []
