"""`python -m msrm.cli` is the `msrm` command."""

from msrm.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
