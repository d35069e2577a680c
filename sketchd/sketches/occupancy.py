"""Distinct keys from the cells that they occupy, in the manner of Kane, Nelson and Woodruff (2010).

A key falls in level j with chance 2^-(j+1), and there in one of `width` cells. Whether cells are occupied is
negatively associated, so Bernstein's inequality bounds how far their number strays from its mean. The
interval holds every key count that the observed number is within that reach of.
"""

import math
from collections.abc import Callable

import numpy as np

from sketchd.sketches.estimate import Estimate

LEVELS = 32
_MOST_KEYS = 1 << 62


def width_for(epsilon: float, delta: float) -> int:
    """With many keys, doubling them fills `width` more cells, and the variance is at most `width`."""
    gain = math.log2(1 + epsilon)
    width = 16
    while _reach(width, delta) > gain * width:
        width += width // 16
    return width


def distinct_keys(occupied: int, width: int, delta: float) -> Estimate:
    chances = 0.5 ** np.minimum(np.arange(1, LEVELS + 1), LEVELS - 1) / width

    def mean_and_reach(keys: int) -> tuple[float, float]:
        filled = -np.expm1(keys * np.log1p(-chances))
        return width * float(filled.sum()), _reach(width * float((filled * (1 - filled)).sum()), delta)

    def too_many(keys: int) -> bool:
        mean, reach = mean_and_reach(keys)
        # For few keys this is tighter: key number i meets an occupied cell with chance below i * chances[0].
        meetings = keys * keys * float(chances[0]) / 2
        few = meetings < keys / 4 and keys - meetings - _reach(meetings, delta) > occupied
        return few or mean - reach > occupied

    lower = _first(lambda keys: sum(mean_and_reach(keys)) >= occupied, occupied)
    estimate = _first(lambda keys: mean_and_reach(keys)[0] >= occupied - 0.5, occupied)
    return Estimate.within(estimate, lower, _first(too_many, occupied))


def _reach(variance: float, delta: float) -> float:
    """Bernstein's bound for one side. Three such bounds share `delta`."""
    log = math.log(3 / delta)
    return log / 3 + math.sqrt(log * log / 9 + 2 * variance * log)


def _first(holds: Callable[[int], bool], low: int) -> int:
    """A number from `low` on at which `holds` turns true."""
    high = low
    while high < _MOST_KEYS and not holds(high):
        low, high = high + 1, high + high // 8 + 8
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return high
