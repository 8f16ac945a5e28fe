"""``python -m sklearn_qfd`` is the command ``qfd``."""

from ._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
