import numpy as np
import pytest

from sketchd.sketches import HyperLogLog, Summary

PRECISION = 10
DEVIATION = 1.04 / 2 ** (PRECISION / 2)


def registers_after(keys, source):
    """The state that this many keys give under an ideal hash, drawn without hashing them."""
    state = HyperLogLog(precision=PRECISION).empty()
    each = source.multinomial(keys, np.full(1 << PRECISION, 0.5**PRECISION))
    # The largest of n ranks is at most r with chance (1 - 2^-r)^n.
    ranks = np.ceil(-np.log2(-np.expm1(np.log(source.random(len(each))) / np.maximum(each, 1))))
    state.registers[:], state.total = np.where(each, np.clip(ranks, 1, 65 - PRECISION), 0), 10 * keys
    return state


def test_the_error_has_no_spike_from_one_key_to_a_million_million():
    source, misses = np.random.default_rng(1), []
    # The classic estimator switches over at 2.5 keys a register, so the steps are fine there.
    for keys in [*np.geomspace(1, 1e12, 25).round(), *range(1000, 7000, 500)]:
        found = [registers_after(int(keys), source).distinct() for _ in range(100)]
        errors = np.array([each.estimate / keys - 1 for each in found])
        assert np.sqrt(np.mean(errors**2)) < 1.25 * DEVIATION, keys
        assert abs(errors.mean()) < 0.4 * DEVIATION, keys
        misses += [keys not in each for each in found]
    assert np.mean(misses) < 0.015


def test_real_keys_are_counted_within_bounds_at_every_size():
    summary, counted = Summary(HyperLogLog(delta=1e-4)), 0
    for keys in (1, 100, 200, 3000, 40_000, 60_000, 300_000):
        summary.update(range(counted // 2, keys))
        counted, found = keys, summary.report()["distinct"]
        assert keys in found
        assert found.upper - found.lower <= 0.07 * keys


@pytest.mark.parametrize(("epsilon", "precision"), [(0.1, 10), (0.03, 13), (0.01, 17)])
def test_epsilon_picks_the_least_precision_that_keeps_it(epsilon, precision):
    assert HyperLogLog(epsilon=epsilon).index_bits() == precision
