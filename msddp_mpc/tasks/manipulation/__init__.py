"""An arm from its URDF."""
