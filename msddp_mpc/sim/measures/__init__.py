"""The record of a run, and the figures that judge it."""
