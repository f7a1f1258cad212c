"""The solver's inner loops in C, specialised to one problem."""

__all__: list[str] = []
