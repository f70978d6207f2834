"""`python -m sjrp_jax` is the `sjrp` command."""

import sys

from sjrp_jax.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
