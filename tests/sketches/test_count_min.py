import pytest

from sketchd.sketches import CountMin, Summary
from tests.sketches.cases import exact_counts, stream, summarise


def test_size_follows_from_the_error_and_the_error_from_the_size():
    assert CountMin(epsilon=0.001, delta=0.01).dimensions() == (5, 2719)
    assert CountMin(width=1000, depth=2, delta=0.01).error() == pytest.approx(0.01)


@pytest.mark.parametrize("settings", [{"width": 10}, {"width": 10, "depth": 2, "epsilon": 0.1}])
def test_a_size_must_be_given_one_way(settings):
    with pytest.raises(ValueError, match="give"):
        CountMin(**settings)


def test_after_deletes_estimates_only_overshoot_and_by_little():
    plan = CountMin(epsilon=0.01)
    pairs = stream(plan, 1)
    summary = summarise(plan, pairs)
    errors = [summary.count(key).estimate - count for key, count in list(exact_counts(pairs).items())[:500]]
    assert min(errors) >= 0
    assert 0 < max(errors) <= 0.01 * summary.total


def test_deleting_what_never_went_in_is_reported():
    summary = Summary(CountMin()).update(range(5000)).update(["stranger"], [-100])
    assert "below zero" in summary.report()["warning"]
    assert -100 in summary.count("stranger")
