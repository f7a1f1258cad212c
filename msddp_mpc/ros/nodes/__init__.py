"""The controller's nodes, and what all nodes share."""
