"""When views begin, on a driven clock and with costs that the test sets."""

from itertools import pairwise

import pytest

from sketchd.replica.view_refresher import DUTY
from tests.support.rig import SECOND, Rig


def starts(costs):
    """The seconds at which views of these costs begin."""
    rig, left, began = Rig({"s": {"type": "misra_gries", "key": "k"}}), list(costs), []
    views = rig.replica.views
    views._refresh = lambda *_: began.append(rig.monotonic()) or left.pop(0)
    while left:
        views.tick()
        rig._at, rig.now = rig._at + 0.05, rig.now + SECOND // 20
    return began


def gaps(costs):
    return [later - earlier for earlier, later in pairwise(starts(costs))]


def test_one_costly_view_among_cheap_ones_holds_up_no_other():
    assert gaps([0.1] * 10 + [0.9] + [0.1] * 5) == pytest.approx([1] * 15, abs=0.06)


def test_costly_views_stretch_the_interval():
    assert gaps([0.9] * 10)[2:] == pytest.approx([DUTY * 0.9] * 7, abs=0.06)


def test_a_long_calm_saves_up_no_more_than_a_short_one():
    assert gaps([0] * 100 + [3, 0])[-1] == pytest.approx(gaps([0] * 10 + [3, 0])[-1], abs=0.06)
    assert gaps([0] * 100 + [3, 0])[-1] > 6
