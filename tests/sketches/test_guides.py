"""What the docs say of the sketches is what the code does."""

import doctest

import pytest

import sketchd.sketches
from tests.support.data import ROOT


def test_the_examples_run_as_shown():
    page = doctest.testfile(str(ROOT / "docs" / "library.md"), module_relative=False)
    for outcome in (page, doctest.testmod(sketchd.sketches)):
        assert outcome.attempted > 0
        assert outcome.failed == 0


@pytest.mark.parametrize("kind", sketchd.sketches.TYPES)
def test_the_guide_gives_each_default_size(kind):
    lines = (ROOT / "docs" / "sketches.md").read_text().splitlines()
    [row] = [line for line in lines if line.startswith(f"| `{kind}` |")]
    assert f"| {sketchd.sketches.TYPES[kind]().size()} |" in row
