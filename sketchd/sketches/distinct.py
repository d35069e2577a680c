"""PCSA (Flajolet and Martin, 1985) with a maximum-likelihood estimate: distinct keys in the fewest bytes.

With m rows the relative error is about normal with deviation `0.65 / sqrt(m)`, and less while keys are few.
That interval is measured, not proved. A row takes about 4.9 bits when stored. Update and merge are both OR,
so a merge gives the bits of the combined stream.
"""

from typing import Annotated, Any, Self

from pydantic import Field

from sketchd.sketches.bounds import pcsa
from sketchd.sketches.bounds.estimate import Estimate
from sketchd.sketches.core.batch import KeyBatch
from sketchd.sketches.core.plan import CardinalityPlan, Fields, Share, percent
from sketchd.sketches.core.questions import Cardinality, SetOverlap
from sketchd.sketches.core.state import State
from sketchd.sketches.primitives import bit_planes
from sketchd.sketches.primitives.bit_planes import MAX_PRECISION, MIN_PRECISION
from sketchd.sketches.primitives.serialization import expect

DEFAULT_PRECISION = 12
# Of `delta`, for the bounds of an intersection by subtraction. They are the narrower ones for small sets.
_SUBTRACTION_SHARE = 0.1


class DistinctState(State, Cardinality, SetOverlap):
    def __init__(self, plan: "Distinct") -> None:
        self.precision, self.seed, self.delta = plan.row_bits(), plan.seed, plan.delta
        self.bits = bit_planes.no_bits(self.precision)

    def _add(self, batch: KeyBatch) -> None:
        bit_planes.set_bits(self.bits, bit_planes.places_of(batch.hashes(self.seed), self.precision))

    def _merge(self, other: Self) -> None:
        self.bits |= other.bits

    def dump(self) -> Any:
        return bit_planes.dump_blocks(self.bits)

    def load(self, parts: Any) -> None:
        self.bits = bit_planes.load_blocks(parts, (bit_planes.LEVELS, self.bits.shape[1]))
        expect(int(bit_planes.ones_in(self.bits).sum()) <= self.total, "more bits are set than keys went in")

    def distinct(self, delta: float | None = None) -> Estimate:
        # Each key took a unit of weight.
        found = pcsa.key_counts(self.bits, delta or self.delta)
        return Estimate.within(*(min(int(number), self.total) for number in found))

    def overlap(self, other: Self) -> tuple[Estimate, Estimate]:
        either = self.copy()
        either.merge(other)
        a, b, union = (side.distinct(self.delta * _SUBTRACTION_SHARE / 3) for side in (self, other, either))
        most = int(max(0, min(a.upper, b.upper, a.upper + b.upper - union.lower)))
        rough = Estimate.within(0, int(max(0, a.lower + b.lower - union.upper)), most)
        sizes, delta = (int(a.estimate), int(b.estimate)), self.delta * (1 - _SUBTRACTION_SHARE)
        return either.distinct(), pcsa.shared_keys(self.bits, other.bits, sizes, rough, delta)


class Distinct(CardinalityPlan):
    type = "distinct"

    epsilon: Annotated[Share, Field(ge=0.002)] | None = None
    precision: Annotated[int, Field(ge=MIN_PRECISION, le=MAX_PRECISION)] | None = None

    def row_bits(self) -> int:
        if self.epsilon is None:
            return self.precision or DEFAULT_PRECISION
        return pcsa.precision_for(self.epsilon, self.delta)

    def shape(self) -> Fields:
        return {"precision": self.row_bits(), "seed": self.seed}

    def empty(self, salt: int = 0) -> DistinctState:
        return DistinctState(self)

    def table_bytes(self) -> int:
        return bit_planes.plane_bytes(self.row_bits())

    def size(self) -> str:
        return f"{1 << self.row_bits():,} rows of {bit_planes.LEVELS} bits"

    def guarantee(self) -> str:
        return f"distinct keys within {percent(pcsa.relative_error(self.row_bits(), self.delta))}"
