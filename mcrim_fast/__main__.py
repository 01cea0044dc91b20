"""`python -m mcrim_fast` is `mcrim`."""

from mcrim_fast.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
