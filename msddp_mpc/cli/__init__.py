"""The `msddp-mpc` command."""
