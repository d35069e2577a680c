"""Each fuzz target on its seeds, on seeded edits of them, and on arbitrary bytes."""

import importlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz import TARGETS

PIECES = st.binary(max_size=3) | st.sampled_from(
    [b'"', b"\\", b"\n", b",", b"[", b"{", b"-", b"9" * 20, b"\xff" * 9]
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), PIECES), max_size=4)


@pytest.mark.parametrize("name", TARGETS)
def test_parser_holds_its_properties_on_damaged_input(name):
    target = importlib.import_module(f"tests.fuzz.{name}")
    for seed in target.SEEDS:
        target.check(seed)

    @settings(max_examples=300)
    @given(st.sampled_from(target.SEEDS) | st.binary(max_size=40), EDITS)
    def holds(data, edits):
        for share, removed, added in edits:
            at = int(share * len(data))
            data = data[:at] + added + data[at + removed :]
        target.check(data)

    holds()
