import pytest

from sketchd.sketches import L0Sampler, Summary
from tests.sketches import scenes


def after_churn(plan, keys, weights=None):
    """These keys, in a summary that has left its exact stage."""
    summary = Summary(plan).update(range(5000)).update(keys, weights).update(range(5000), [-1] * 5000)
    assert not summary.is_exact
    return summary.report()


def test_only_survivors_are_drawn_and_uniformly():
    samples = [scenes.sample_of_survivors(10_000, seed) for seed in range(60)]
    assert {len(sample) for sample in samples} == {scenes.SAMPLES}
    assert {row for sample in samples for row in sample} == scenes.survivors(10_000).items()
    assert scenes.chi_squared(samples) < scenes.CHI_SQUARED_LIMIT


def test_the_uniformity_check_fails_a_sampler_with_favourites():
    keys = list(scenes.survivors(10_000).items())[:35] * 30
    samples = [keys[at : at + scenes.SAMPLES] for at in range(0, 60 * scenes.SAMPLES, scenes.SAMPLES)]
    assert scenes.chi_squared(samples) > scenes.CHI_SQUARED_LIMIT


def test_keys_and_counts_of_any_kind_come_back_whole():
    counts = {"": 3, "é漢": -2, "k" * 64: 2**31 - 1, "big": 2**70}
    report = after_churn(L0Sampler(), [*counts, ("a", "")], [*counts.values(), 1])
    assert {row.key: row.estimate for row in report["sample"]} == counts | {"a\0": 1}
    assert report["distinct"].lower == report["distinct"].upper == 5


def test_longer_keys_come_back_as_a_prefix_and_a_hash():
    keys = [row.key for row in after_churn(L0Sampler(), ["k" * 64 + "1", "k" * 64 + "2"])["sample"]]
    assert len(set(keys)) == 2
    assert all(key.startswith("k" * 36 + "…") for key in keys)


def test_nothing_is_left_when_all_is_deleted():
    report = after_churn(L0Sampler(), [])
    assert (report["sample"], report["sample_failed"], report["distinct"].upper) == ([], False, 0)


def test_a_count_that_cannot_be_read_is_a_reported_failure():
    report = after_churn(L0Sampler(), ["hidden"], [2_147_483_629])
    assert (report["sample"], report["sample_failed"]) == ([], True)


@pytest.mark.parametrize("alive", [300, 1000, 5000, 20_000, 100_000])
def test_distinct_keys_are_counted_under_deletes(alive):
    found = after_churn(L0Sampler(), range(-alive, 0))["distinct"]
    assert alive in found
    assert found.upper - found.lower <= 0.1 * alive + 22
