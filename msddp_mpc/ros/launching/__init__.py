"""The node table, launch actions, processes, and building the messages."""
