"""Schemas, configuration files and dotted keys. No physics."""
