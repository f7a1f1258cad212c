"""The paper's solver experiments."""

__all__: list[str] = []
