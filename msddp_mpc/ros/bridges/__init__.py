"""One file or folder for each simulator or robot."""

__all__: list[str] = []
