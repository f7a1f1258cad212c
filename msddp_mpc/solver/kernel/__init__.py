"""The solver's inner loops in C, specialised to one problem."""
