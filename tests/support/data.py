"""Real event data, which is read in place and is no part of the repository."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("SKETCHD_TEST_DATA", ROOT.parent / "shared" / "data"))


def shared_data(name):
    """The path of a data file or folder. Skips the test where it is absent, in strict mode too."""
    path = DATA / name
    if not path.exists():
        pytest.skip(f"the optional data set {name} is not in {path.parent} (set SKETCHD_TEST_DATA)")
    return path
