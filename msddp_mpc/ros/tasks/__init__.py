"""The nodes of any task: its MPC, its low-level law, a simulator and a recorder."""
