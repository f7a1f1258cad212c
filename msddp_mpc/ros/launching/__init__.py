"""The node table, launch actions, processes, and building the messages."""

__all__: list[str] = []
