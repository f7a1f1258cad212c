"""Listens to a passive robot, and says what would make it fall."""

__all__: list[str] = []
