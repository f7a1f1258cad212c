"""The simulation of any task: its scenario, its plant, and the verdict on a run."""
