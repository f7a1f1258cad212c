"""Listens to a passive robot, and says what would make it fall."""
