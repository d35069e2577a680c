"""A cell: one sketch of one group in one time step."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import xxhash

from sketchd.sketches import Plan, Summary
from sketchd.sketches.core.batch import JoinedKeyBatch

UNGROUPED = ""
OTHER = "__other__"
# A group that really has that name, spelled with a key escape so that the two never print alike.
NAMED_OTHER = r"\x5f_other__"

_WEIGHT_BYTES = 40
_next_serial = itertools.count().__next__


class Cell:
    """It never changes. `serial` differs between any two cells of a process, so it tells caches what did.

    `rank` is the rows that its group is known to have had, in it or in `__other__`. `missed` is the most
    weight of the group that sits in `__other__`, and None if none of its rows does.
    """

    __slots__ = ("_summary", "events", "missed", "rank", "serial")

    def __init__(self, events: int, summary: Summary, rank: int, missed: int | None = None) -> None:
        self.events, self._summary, self.rank, self.missed = events, summary, rank, missed
        self.serial = _next_serial()

    @property
    def summary(self) -> Summary:
        return self._summary

    def own_summary(self) -> Summary:
        """One that the caller may change."""
        return self.summary.copy()

    @property
    def weight(self) -> int:
        """Of its inserts."""
        state = self.summary.state
        return state.total + state.deleted

    @property
    def nbytes(self) -> int:
        return self.summary.nbytes

    def to_bytes(self) -> bytes:
        return self.summary.to_bytes()


class PackedCell(Cell):
    """A cell that is held as its bytes, and decodes its summary each time."""

    __slots__ = ("_data", "_decode")

    def __init__(
        self, events: int, data: bytes, decode: Callable[[bytes], Summary], rank: int, missed: int | None
    ) -> None:
        self.events, self._data, self._decode, self.rank, self.missed = events, data, decode, rank, missed
        self.serial = _next_serial()

    @property
    def summary(self) -> Summary:
        return self._decode(self._data)

    def own_summary(self) -> Summary:
        return self.summary

    def to_bytes(self) -> bytes:
        return self._data


class RowCell(Cell):
    """A small cell that is held as its rows. Merging those of many partitions is then one update."""

    __slots__ = ("_plan", "data", "weights")

    def __init__(
        self, events: int, data: bytes, weights: list[int] | None, plan: Plan, rank: int, missed: int | None
    ) -> None:
        """`data` and `weights` are as in a `JoinedKeyBatch`."""
        self.events, self.data, self.weights, self._plan = events, data, weights, plan
        self.rank, self.missed, self.serial = rank, missed, _next_serial()

    @property
    def summary(self) -> Summary:
        return summary_of(self._plan, [self])

    @property
    def nbytes(self) -> int:
        return len(self.data) + _WEIGHT_BYTES * len(self.weights or ())


def joined(parts: Sequence[RowCell | JoinedKeyBatch]) -> JoinedKeyBatch:
    """The rows of all. All must have weights, or none."""
    weights = None if parts[0].weights is None else [w for part in parts for w in part.weights or ()]
    return JoinedKeyBatch(b"\0".join([part.data for part in parts]), weights)


def summary_of(plan: Plan, cells: Sequence[Cell]) -> Summary:
    """A new summary of all their rows."""
    parts = [cell for cell in cells if not isinstance(cell, RowCell)]
    summary = parts[0].own_summary() if len(parts) == 1 else Summary.merged(plan, (c.summary for c in parts))
    if rows := [cell for cell in cells if isinstance(cell, RowCell)]:
        summary.add(joined(rows))
    return summary


Cells = Mapping[str, Cell]  # one step's, by group


def salt_of(partition: int, step: int, group: str, serial: int) -> int:
    """Cells that will be merged must make random choices of their own. `serial` is that of the next part."""
    later = f"/{serial}" * (serial > 1)
    return xxhash.xxh3_64_intdigest(f"{partition}/{step}/{group}{later}".encode())
