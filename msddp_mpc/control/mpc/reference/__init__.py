"""What is observed and what is asked for, whatever the model."""

__all__: list[str] = []
