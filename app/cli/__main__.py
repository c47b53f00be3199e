"""`python -m app.cli` is the `msrm` command."""

from app.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
