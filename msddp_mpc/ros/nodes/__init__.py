"""The controller's nodes, and what all nodes share."""

__all__: list[str] = []
