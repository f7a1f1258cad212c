"""`python -m msddp_mpc.cli` is `msddp-mpc`."""

import sys

from msddp_mpc.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
