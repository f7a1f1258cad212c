"""The jump, the barrel roll, and getting up after a fall."""
