"""Schemas, configuration files and dotted keys. No physics."""

__all__: list[str] = []
