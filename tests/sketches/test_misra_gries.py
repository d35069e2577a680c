from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from sketchd.sketches import MisraGries, Summary
from tests.sketches.cases import summarise

votes = st.lists(st.tuples(st.sampled_from("aaabbcdefg"), st.integers(1, 9)), max_size=60)


@given(votes, votes, st.integers(1, 4), st.integers(1, 9))
def test_every_count_is_bounded_within_a_share_of_the_total(left, right, counters, batch):
    plan = MisraGries(counters=counters)
    whole = Summary.merged(plan, [summarise(plan, pairs, batch=batch) for pairs in (left, right)])
    counts = Counter(key for key, weight in left + right for _ in range(weight))
    for key in "abcdefgz":
        found = whole.count(key)
        assert counts[key] in found
        assert found.upper - found.lower <= counts.total() / (counters + 1)
    if majority := whole.report()["majority"]:
        assert 2 * counts[majority.key] > counts.total()


def vote(ballots):
    summary = summarise(MisraGries(counters=1), [(key, 1) for key in ballots], batch=1)
    assert not summary.is_exact
    return summary.report()


def test_a_clear_majority_is_named():
    assert vote("abacaaaaaa")["majority"].key == "a"


def test_the_last_one_standing_is_no_majority():
    report = vote("aabbc")
    assert [row.key for row in report["top"]] == ["c"]
    assert report["majority"] is None


def test_a_majority_that_cannot_be_proved_is_listed_but_not_named():
    report = vote("ababa")
    assert [row.key for row in report["top"]] == ["a"]
    assert report["majority"] is None


def test_half_is_no_majority():
    assert Summary(MisraGries()).update("aabc").report()["majority"] is None
