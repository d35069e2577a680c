"""What every format gives: a batch of parsed records, read column by column."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import repeat
from typing import Any, Protocol

from sketchd.config.paths import Step
from sketchd.decoding.rows import Fault
from sketchd.decoding.vectors import all_null, coalesced, filled, of_type, positions

Steps = tuple[Step, ...]

TOMBSTONE = Fault("tombstone", "the record has no value")


class Table(Protocol):
    @property
    def faults(self) -> dict[int, Fault]:
        """The records that could not be read. Their columns hold None."""

    def column(self, steps: Steps) -> list[Any]:
        """Each record's value at these steps, none of which is `[]`; None where it has none."""

    def document(self, index: int) -> Any:
        """One whole record, for a message about it. This may be slow."""


class Shape:
    """How to step into a column of objects. This one steps into dicts."""

    def child(self, values: list[Any], name: str) -> tuple[list[Any], "Shape"]:
        try:
            return list(map(dict.get, values, repeat(name))), self
        except TypeError:
            return self.child(filled(values, ~of_type(values, dict), {}), name)


DICTS = Shape()


@cache
def spellings(steps: Steps) -> tuple[tuple[str, Steps], ...]:
    """Each first field that the steps can mean, with the steps behind it: `a`, then `a.b`, and so on."""

    def spell() -> Iterator[tuple[str, Steps]]:
        names: list[str] = []
        for step in steps:
            if not isinstance(step, str):
                return
            names.append(step)
            yield ".".join(names), steps[len(names) :]

    return tuple(spell())


def walk(values: list[Any], steps: Steps, shape: Shape = DICTS) -> list[Any]:
    """The column at `steps` below `values`. Where a record spells a path twice, nesting beats dots."""
    if not steps or all_null(values):
        return values
    if isinstance(at := steps[0], int):
        elements = [value[at] if type(value) is list and at < len(value) else None for value in values]
        return walk(elements, steps[1:], shape)
    found: list[Any] = []
    for name, rest in spellings(steps):
        if found and all(found):
            break
        children, inner = shape.child(values, name)
        column = walk(children, rest, inner)
        found = column if all_null(found) else coalesced(found, column)
    return found


class Documents:
    """A table of records that are made of dicts, lists and scalars."""

    def __init__(self, documents: list[Any], faults: dict[int, Fault]) -> None:
        self._documents = documents
        self.faults = faults

    @classmethod
    def among(cls, documents: Sequence[Any]) -> "Documents":
        """From documents among which a `Fault` stands for a record that could not be read."""
        bad = of_type(documents, Fault)
        return cls(filled(documents, bad, None), {at: documents[at] for at in positions(bad)})

    def column(self, steps: Steps) -> list[Any]:
        return walk(self._documents, steps)

    def document(self, index: int) -> Any:
        return self._documents[index]
