"""Run s2ijax from a checkout: `python launch.py --config=configs/loso.py`."""

from s2ijax.cli import main

if __name__ == "__main__":
    main()
