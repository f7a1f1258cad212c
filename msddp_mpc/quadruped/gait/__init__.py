"""From commands to a ramped velocity and a contact schedule."""
