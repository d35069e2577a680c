import pytest

from sketchd.sketches import Ams, Summary
from tests.sketches.scenes import ams_sees_one_key


def test_sizes_are_those_of_chebyshev_and_the_binomial_tail():
    assert Ams(epsilon=0.1).dimensions() == (5, 1894)
    assert Ams(epsilon=0.05).dimensions() == (5, 7573)


def test_one_key_of_count_root_n_shows_among_a_million():
    apart, stored = ams_sees_one_key(1_000_000, seed=0)
    assert apart
    assert stored < 200_000


def test_deleting_everything_leaves_an_f2_of_zero():
    summary = Summary(Ams()).update(range(9000)).update(range(9000), [-1] * 9000)
    assert not summary.is_exact
    assert summary.report()["f2"].upper == 0


@pytest.mark.parametrize("weight", [2**32 + 1, 2**70])
def test_f2_past_64_bits_is_right(weight):
    found = Summary(Ams()).update(range(9000)).update(["whale"], [weight]).report()["f2"]
    assert found.estimate == pytest.approx(weight**2 + 9000, rel=1e-6)
