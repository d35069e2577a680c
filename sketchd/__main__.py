"""The `sketchd` command, which is also `python -m sketchd`."""

import sys


def main() -> None:
    try:
        from sketchd.cli.main import main as run  # here, so that Ctrl-C during start-up is quiet too

        run()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
