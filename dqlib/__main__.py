"""`python -m dqlib` is the `dqlib` command."""

from dqlib.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
