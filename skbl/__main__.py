"""``python -m skbl``."""

from skbl._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
