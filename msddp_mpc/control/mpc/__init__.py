"""From a state and commands to a policy. Each model has a folder."""

__all__: list[str] = []
