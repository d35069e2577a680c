"""`python -m sketchd` is the `sketchd` command."""

from sketchd.cli.main import main

if __name__ == "__main__":
    main()
