"""`python -m app.cli` is the `msrm` command."""

import sys

from msrm.cli import main as main

if __name__ == "__main__":
    sys.exit(main())
