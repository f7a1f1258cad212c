"""From a state and commands to a policy."""

__all__: list[str] = []
