"""The `granular` command."""

from flows.cli import main

__all__ = ["main"]

if __name__ == "__main__":
    raise SystemExit(main())
