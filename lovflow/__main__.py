"""``python -m lovflow``."""

from lovflow.cli import main

if __name__ == "__main__":
    main()
