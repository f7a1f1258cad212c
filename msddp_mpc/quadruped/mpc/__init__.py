"""From a state and commands to a policy."""
