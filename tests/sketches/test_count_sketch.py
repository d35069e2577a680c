import math
from collections import Counter
from statistics import fmean

import numpy as np
import pytest

from sketchd.sketches import CountSketch, Summary
from tests.sketches.cases import assert_true_to, exact_counts, summarise


def test_the_l2_norm_finds_keys_that_are_tiny_shares_of_the_total():
    plan = CountSketch(norm="l2", phi=0.3, epsilon=0.1)
    pairs = []
    for n in range(60_000):
        pairs += [(str(n), 1), *[("steady", 1)] * (n % 500 == 0), *[("faint", 1)] * (n % 2000 == 0)]
    pairs += [(str(-n), 1) for n in range(1, 20_001)]
    whole = summarise(plan, pairs, batch=500)
    norm = math.sqrt(80_000 + 120**2 + 30**2)
    assert 30 < 0.2 * norm < 0.3 * norm < 120
    assert "steady" not in whole.state.frequent.counters
    assert [row.key for row in whole.report()["top"]] == ["steady"]
    assert_true_to(whole.report(), exact_counts(pairs))


def test_counts_below_zero_are_estimated_like_any():
    summary = Summary(CountSketch()).update(range(5000)).update(["debt"], [-1000])
    found = summary.count("debt")
    assert -1000 in found
    assert found.upper - found.lower <= 2 * 0.06 * math.sqrt(5000 + 1000**2)


def errors(estimator):
    """Of a key's count beside a few loud keys, over seeds. Deletes keep the sure bounds out of the way."""
    keys, weights = ["asked", *range(400), *"abcd"], [50, *[1, -1] * 200, 1000, 1000, -1000, -1000]
    for seed in range(150):
        summary = Summary(CountSketch(width=32, depth=5, estimator=estimator, seed=seed))
        found = summary.update([*keys, *map("k{}".format, range(300))], [*weights, *[2000] * 300])
        found.update(map("k{}".format, range(300)), [-2000] * 300)
        assert not summary.is_exact
        yield summary.count("asked").estimate - 50


def test_the_mean_is_unbiased_and_the_median_shrugs_off_loud_keys():
    mean, median = list(errors("mean")), list(errors("median"))
    deviation = math.sqrt(4 * 1000**2 / (32 * 5))
    assert abs(fmean(mean)) < 3 * deviation / math.sqrt(len(mean))
    assert np.std(mean) == pytest.approx(deviation, rel=0.25)
    assert np.quantile(np.abs(median), 0.9) < deviation / 10


@pytest.mark.parametrize("sign", [1, -1])
def test_a_jump_leads_changes_although_steady_keys_are_larger(sign):
    source, plan = np.random.default_rng(1), CountSketch()
    quiet, busy = ([*map(str, source.zipf(1.1, 50_000)), *["new"] * hits] for hits in (50, 1000))
    before, now = (quiet, busy)[::sign]
    summaries = [summarise(plan, [(key, 1) for key in keys], batch=5000) for keys in (now, before)]
    changes = summaries[0].changes(summaries[1])
    truth = Counter(now)
    truth.subtract(before)

    assert summaries[0].report()["top"][0].key == "1"
    assert changes[0].key == "new"
    assert truth["new"] == sign * 950
    assert 0 not in changes[0].bounds
    assert all(truth[row.key] in row.bounds for row in changes)
