"""The `msddp-mpc` command."""

__all__: list[str] = []
