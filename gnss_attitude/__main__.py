"""`python -m gnss_attitude` is the gnss-attitude command."""

import sys

from gnss_attitude.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
