"""The paper's solver experiments."""
