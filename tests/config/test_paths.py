import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchd.config.durations import parse_duration, spell_duration
from sketchd.config.paths import EACH, FieldPath, parse_path, spell_path


@pytest.mark.parametrize(
    ("text", "source", "steps"),
    [
        ("a.b[0][]", "value", ("a", "b", 0, EACH)),
        ("['a.b'].c d", "value", ("a.b", "c d")),
        ('["$key"]', "value", ("$key",)),
        ("$key.a", "key", ("a",)),
        ("$header.trace.id", "header", ("trace.id",)),
        ("$size", "size", ()),
    ],
)
def test_paths(text, source, steps):
    assert parse_path(text) == FieldPath(text, source, steps)


@pytest.mark.parametrize("text", ["", "a.", "a[", "a[-1]", "$header", "$size.a", "$offset", "a" + ".a" * 32])
def test_bad_path_is_refused(text):
    with pytest.raises(ValueError, match=r"field|header"):
        parse_path(text)


@given(
    st.lists(st.text() | st.integers(0, 10**6) | st.just(EACH), max_size=6).map(tuple),
    st.sampled_from(["value", "key"]),
)
def test_any_place_has_a_spelling(steps, source):
    assert parse_path(spell_path(steps, source)) == FieldPath("", source, steps)


@given(st.integers(0, 10**11))
def test_any_duration_has_a_spelling(ms):
    assert parse_duration(spell_duration(ms)) == ms
