"""Tests that need another program: a visible skip without it, or a failure in strict mode."""

import os
import shutil

import pytest


def missing(reason):
    """End the test because a component is absent."""
    if os.environ.get("SKETCHD_TEST_STRICT") == "1":
        pytest.fail(f"{reason}, and SKETCHD_TEST_STRICT=1", pytrace=False)
    pytest.skip(reason)


def require(program, *other_names):
    """The path of a program, under the first of its names that is installed."""
    for name in (program, *other_names):
        if path := shutil.which(name):
            return path
    missing(f"{program} is not installed")
