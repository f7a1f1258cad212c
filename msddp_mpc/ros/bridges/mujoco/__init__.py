"""The MuJoCo plant as a node."""

__all__: list[str] = []
