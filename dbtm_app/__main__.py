"""`python -m dbtm_app` is the `dbtm` command."""

import sys

from dbtm_app.cli import main

if __name__ == "__main__":
    sys.exit(main())
