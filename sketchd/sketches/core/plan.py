"""A type of sketch with its settings. Size and guarantee are known from a plan, before any data."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from sketchd.sketches.core.exact import ExactCounts
from sketchd.sketches.core.questions import BlockQuery, Cardinality, InnerProduct, SetOverlap
from sketchd.sketches.core.state import ENTRY_BYTES, State
from sketchd.sketches.errors import QueryError
from sketchd.sketches.primitives.keys import MAX_KEY_BYTES

Share = Annotated[float, Field(ge=1e-7, lt=1)]
Chance = Annotated[float, Field(ge=1e-12, le=0.5)]
Seed = Annotated[int, Field(ge=0, lt=1 << 64)]

Fields = dict[str, Any]

MAX_EXACT_KEYS = 2048
# The most that one stored key takes: a shortened key, its length and its count.
STORED_KEY_BYTES = MAX_KEY_BYTES + 24


class Plan(BaseModel, ABC):
    """The fields of a subclass are the settings that a config may give it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    type: ClassVar[str]
    deletes: ClassVar[Literal["none", "inserted", "any"]] = "none"
    """`inserted`: only weight that went into this sketch may be taken out, which rules out windows."""
    key_fields: ClassVar[range] = range(1, 17)
    alternatives: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Pairs of settings of which at most one may be given."""
    only_hashes: ClassVar[bool] = False
    """Whether the full sketch asks a batch for nothing but `hashes`."""
    merge_room: ClassVar[int] = 1
    """A merged sketch may be this many times its size, until it is compacted."""

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for pair in self.alternatives:
            if self.model_fields_set.issuperset(pair):
                raise ValueError("give {} or {}, not both: each follows from the other".format(*pair))
        return self

    @abstractmethod
    def answers(self) -> tuple[str, ...]:
        """The result fields that it reports, and the questions whose interfaces its states have."""

    @abstractmethod
    def shape(self) -> Fields:
        """The settings that stored state depends on, with sizes derived."""

    @abstractmethod
    def empty(self, salt: int = 0) -> State:
        """The sketch of no data. `salt` sets apart the random choices of sketches that will be merged."""

    @abstractmethod
    def report(self, state: State) -> Fields:
        """The standing answers of either stage."""

    @abstractmethod
    def size(self) -> str: ...

    @abstractmethod
    def guarantee(self) -> str: ...

    @abstractmethod
    def table_bytes(self) -> int:
        """The memory of a full sketch, but for the keys that it keeps."""

    @property
    @abstractmethod
    def confidence(self) -> float: ...

    def kept_keys(self) -> int:
        """The most keys that a full sketch keeps as text."""
        return 0

    def value_fields(self) -> int:
        """How many parts at the end of what it counts are a value of the key, and not the key itself."""
        return 0

    def exact(self) -> ExactCounts:
        return ExactCounts()

    def exact_limit(self) -> int:
        """The keys that are counted exactly: about as many as fit in the memory of the sketch."""
        return min(MAX_EXACT_KEYS, self.kept_keys() + self.table_bytes() // ENTRY_BYTES)

    def stays_exact(self, counts: ExactCounts) -> bool:
        return len(counts.counts) <= self.exact_limit()

    def memory_bytes(self, key_fields: int = 1) -> int:
        """The most that either stage takes, with every key at its longest."""
        return self._most(ENTRY_BYTES + key_fields * STORED_KEY_BYTES)

    def stored_bytes(self, key_fields: int = 1) -> int:
        return self._most(key_fields * STORED_KEY_BYTES)

    def _most(self, key_bytes: int) -> int:
        return 512 + max(self.exact_limit() * key_bytes, self.table_bytes() + self.kept_keys() * key_bytes)

    def max_rows(self) -> int:
        """The most keyed rows in one of its lists."""
        return 0

    def max_entries(self, field: str) -> int:
        """The most rows, or quantiles, in this field of its results."""
        return self.max_rows()

    def screen(self, keys: list[str]) -> Sequence[str | None]:
        """Each key in the spelling that this type counts, or None for one that it cannot take."""
        return keys

    def key_rule(self) -> str:
        """What `screen` wants of a key, for the message about one that it refuses."""
        return "a key"

    def block(self, cidr: str) -> tuple[str, str]:
        """The first and the last key of an address block."""
        if not isinstance(state := self.exact(), BlockQuery):
            raise QueryError(f"{self.type} has no address blocks")
        return state.block(cidr)

    def join(self, left: State, right: State) -> Fields:
        return {"inner_product": InnerProduct.of(left).inner_product(InnerProduct.of(right))}

    def join_shape(self) -> Fields:
        """What two sketches must agree on to be joined."""
        return {"type": self.type, **self.shape()}


class RandomPlan(Plan):
    """A type whose bounds hold with probability `1 - delta`, over the choice of `seed`."""

    delta: Chance = 0.01
    seed: Seed = 0

    @property
    def confidence(self) -> float:
        return 1 - self.delta


class CardinalityPlan(RandomPlan):
    """A type that counts distinct keys from their hashes. `precision` may be given in place of `epsilon`."""

    alternatives = (("epsilon", "precision"),)
    only_hashes = True

    def answers(self) -> tuple[str, ...]:
        return ("distinct", "join")

    def report(self, state: State) -> Fields:
        return {"distinct": Cardinality.of(state).distinct()}

    def join(self, left: State, right: State) -> Fields:
        union, intersection = SetOverlap.of(left).overlap(SetOverlap.of(right))
        return {"union": union, "intersection": intersection}


class TablePlan(RandomPlan):
    """A type made of rows of counters. `width` and `depth` may be given in place of `epsilon`."""

    width: Annotated[int, Field(ge=2, le=1 << 27)] | None = None
    depth: Annotated[int, Field(ge=1, le=63)] | None = None

    alternatives = (("epsilon", "width"), ("epsilon", "depth"))

    @model_validator(mode="after")
    def _width_with_depth(self) -> Self:
        if (self.width is None) != (self.depth is None):
            raise ValueError("give both width and depth, or epsilon")
        return self

    @abstractmethod
    def _sized(self) -> tuple[int, int]:
        """The depth and width that `epsilon` and `delta` ask for."""

    def dimensions(self) -> tuple[int, int]:
        return (self.depth, self.width) if self.depth and self.width else self._sized()

    def shape(self) -> Fields:
        depth, width = self.dimensions()
        return {"depth": depth, "width": width, "seed": self.seed}

    def size(self) -> str:
        return "{} x {:,} counters".format(*self.dimensions())

    def table_bytes(self) -> int:
        depth, width = self.dimensions()
        return 8 * depth * width


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"
