"""HyperLogLog (Flajolet, Fusy, Gandouet and Meunier, 2007) with Ertl's estimator (2017): distinct keys.

With m registers the relative error is about normal with deviation `1.04 / sqrt(m)`, from one key to far
past 10^12. That interval is measured, not proved. A merge takes the larger of each pair of registers.
"""

import math
from statistics import NormalDist
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from sketchd.sketches.bounds.estimate import Estimate
from sketchd.sketches.bounds.overlap import shared_keys
from sketchd.sketches.core.batch import KeyBatch
from sketchd.sketches.core.plan import CardinalityPlan, Fields, Share, percent
from sketchd.sketches.core.questions import Cardinality, SetOverlap
from sketchd.sketches.core.state import State
from sketchd.sketches.primitives.serialization import dump_table, expect, load_table

MIN_PRECISION, DEFAULT_PRECISION, MAX_PRECISION = 4, 14, 26
_NEAR_ENOUGH = 1.02  # the model of the tails is no finer than this


def _normal_error(precision: int, delta: float) -> float:
    """This picks the precision for an `epsilon`, so stored state depends on it and it never changes."""
    registers = 1 << precision
    return NormalDist().inv_cdf(1 - delta / 2) * 1.04 / math.sqrt(registers) * (1 + 6 / registers)


def relative_error(precision: int, delta: float) -> float:
    """The share by which the estimate may be too high. It may be too low by `_normal_error`.

    The estimate is one over a sum of a term for each register, and that sum is about gamma distributed. So
    with few registers the estimate is too high far more often than a normal one, and too low less often.
    """
    normal, shape = _normal_error(precision, delta), (1 << precision) / 1.04**2
    # The cube root of a gamma variable is about normal (Wilson and Hilferty, 1931).
    root = NormalDist(1 - 1 / (9 * shape), 1 / math.sqrt(9 * shape))
    too_low = 1 - root.cdf((1 - normal) ** (-1 / 3)) if normal < 1 else 0
    if too_low + root.cdf((1 + normal) ** (-1 / 3)) <= _NEAR_ENOUGH * delta:
        return normal
    return max(root.inv_cdf(delta - too_low), 0.1) ** -3 - 1


class HyperLogLogState(State, Cardinality, SetOverlap):
    def __init__(self, plan: "HyperLogLog") -> None:
        self.precision, self.seed, self.delta = plan.index_bits(), plan.seed, plan.delta
        self.registers = np.zeros(1 << self.precision, np.uint8)

    def _add(self, batch: KeyBatch) -> None:
        hashes = batch.hashes(self.seed)
        # The upper bits choose the register. The rank is the place of the lowest one among the others.
        rest = hashes | (1 << (64 - self.precision))
        ranks = np.bitwise_count(rest ^ (rest - 1))
        np.maximum.at(self.registers, (hashes >> (64 - self.precision)).view(np.int64), ranks)

    def _merge(self, other: Self) -> None:
        np.maximum(self.registers, other.registers, out=self.registers)

    def dump(self) -> Any:
        return dump_table(self.registers)

    def load(self, parts: Any) -> None:
        self.registers = load_table(parts, self.registers.shape, np.uint8)
        expect(self.registers.max() <= 65 - self.precision, "a register is out of range")

    def _estimate(self) -> float:
        m, top = len(self.registers), 65 - self.precision
        having = np.bincount(self.registers, minlength=top + 1).tolist()
        z = m * _tau(1 - having[top] / m)
        for rank in range(top - 1, 0, -1):
            z = (z + having[rank]) / 2
        z += m * _sigma(having[0] / m)
        return m * m / (2 * math.log(2)) / z if z else 2.0**64

    def distinct(self, delta: float | None = None) -> Estimate:
        estimate, delta = self._estimate(), delta or self.delta
        over, under = relative_error(self.precision, delta), _normal_error(self.precision, delta)
        # Each register in use took a key, and each key took a unit of weight.
        lower = max(int(np.count_nonzero(self.registers)), math.floor(estimate / (1 + over)))
        upper = min(self.total, math.ceil(estimate / (1 - under))) if under < 1 else self.total
        return Estimate.within(round(estimate), min(lower, upper), upper)

    def overlap(self, other: Self) -> tuple[Estimate, Estimate]:
        both = self.copy()
        both.merge(other)
        # A tenth of `delta` buys the plain bounds of left + right - union, which are the closer for few keys.
        a, b, union = (side.distinct(self.delta / 30) for side in (self, other, both))
        most = int(max(0, min(a.upper, b.upper, a.upper + b.upper - union.lower)))
        least = int(max(0, a.lower + b.lower - union.upper))
        sizes = self._estimate(), other._estimate()
        estimate, lower, upper = shared_keys(self.registers, other.registers, sizes, most, 0.9 * self.delta)
        return both.distinct(), Estimate.within(estimate, max(lower, least), min(upper, most))


def _sigma(x: float) -> float:
    """Ertl's correction for empty registers: x + the sum over k >= 1 of x^(2^k) * 2^(k-1)."""
    if x == 1:
        return math.inf
    return x + sum(x ** (1 << k) * 2 ** (k - 1) for k in range(1, 40))


def _tau(x: float) -> float:
    """Ertl's correction for full registers."""
    if x in (0, 1):
        return 0.0
    return (1 - x - sum((1 - math.pow(x, 0.5**k)) ** 2 / 2**k for k in range(1, 64))) / 3


class HyperLogLog(CardinalityPlan):
    type = "hyperloglog"

    epsilon: Annotated[Share, Field(ge=0.001)] | None = None
    precision: Annotated[int, Field(ge=MIN_PRECISION, le=MAX_PRECISION)] | None = None

    def index_bits(self) -> int:
        if self.epsilon is None:
            return self.precision or DEFAULT_PRECISION
        choices = range(MIN_PRECISION, MAX_PRECISION)
        return next((p for p in choices if _normal_error(p, self.delta) <= self.epsilon), MAX_PRECISION)

    def shape(self) -> Fields:
        return {"precision": self.index_bits(), "seed": self.seed}

    def empty(self, salt: int = 0) -> HyperLogLogState:
        return HyperLogLogState(self)

    def table_bytes(self) -> int:
        return 1 << self.index_bits()

    def size(self) -> str:
        return f"{self.table_bytes():,} registers"

    def guarantee(self) -> str:
        return f"distinct keys within {percent(relative_error(self.index_bits(), self.delta))}"
