"""The msgspec structs that hold just the fields in use of a JSON record."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import repeat
from typing import Annotated, Any

import msgspec

from sketchd.decoding.table import DICTS, Shape, Steps, spellings
from sketchd.sketches.primitives.keys import SHORT_KEY

_SHORT_TEXT = Annotated[str, msgspec.Meta(max_length=SHORT_KEY)]
_AT_ONCE = 125


class Struct(Shape):
    """An object of which only some fields are kept."""

    def __init__(self, below: dict[str, set[Steps]], texts: frozenset[Steps]) -> None:
        self._fields: dict[str, tuple[str, Shape]] = {}
        self.texts: set[Steps] = set()
        """The fields without which, as short strings, `type` refuses a record."""
        slots: list[Any] = []
        for at, name in enumerate(below):
            wanted = frozenset(steps[1:] for steps in texts if steps[0] == name)
            slot, shape = self._fields[name] = f"f{at}", shape_of(frozenset(below[name]), wanted)
            if () in wanted:
                slots.append((slot, _SHORT_TEXT))
                self.texts.add((name,))
            elif not isinstance(shape, Struct):
                slots.append((slot, Any, None))
            elif shape.texts:
                slots.append((slot, shape.type))
                self.texts.update((name, *steps) for steps in shape.texts)
            else:
                slots.append((slot, shape.type | None | str | int | float | bool | list, None))
        names = {slot: name for name, (slot, _) in self._fields.items()}
        self.type: Any = msgspec.defstruct("Fields", slots, rename=names, kw_only=True, gc=False)

    def child(self, values: list[Any], name: str) -> tuple[list[Any], Shape]:
        slot, shape = self._fields[name]
        try:
            return _getter(slot)(values), shape
        except AttributeError:
            return list(map(getattr, values, repeat(slot), repeat(None))), shape

    def columns(self, decode: Callable[[Any], Any], data: Sequence[Any]) -> Shape:
        """Decodes a few records at a time, and takes their structs apart while those are in cache."""
        found: dict[str, tuple[list[Any], Shape]] = {
            name: ([], shape) for name, (_, shape) in self._fields.items()
        }
        moves = [(_getter(slot), found[name][0].extend) for name, (slot, _) in self._fields.items()]
        for at in range(0, len(data), _AT_ONCE):
            structs = list(map(decode, data[at : at + _AT_ONCE]))
            for get, extend in moves:
                extend(get(structs))
        return _StructColumns(found)


class _StructColumns(Shape):
    """The fields of one batch of structs, which are gone."""

    def __init__(self, by_name: dict[str, tuple[list[Any], Shape]]) -> None:
        self._by_name = by_name

    def child(self, values: list[Any], name: str) -> tuple[list[Any], Shape]:
        return self._by_name[name]


@cache
def _getter(slot: str) -> Callable[[list[Any]], list[Any]]:
    """Twice as quick as `attrgetter`, since Python specialises a spelled-out name. Slots are ours."""
    getter: Callable[[list[Any]], list[Any]] = eval(f"lambda rows: [row.{slot} for row in rows]")
    return getter


@lru_cache(maxsize=1024)
def shape_of(fields: frozenset[Steps], texts: frozenset[Steps] = frozenset()) -> Shape:
    """A struct where these fields allow one. An array, or an object that is itself a field, is not one."""
    if not all(map(spellings, fields)):
        return DICTS
    below: dict[str, set[Steps]] = {}
    for steps in fields:
        for name, rest in spellings(steps):
            below.setdefault(name, set()).add(rest)
    # msgspec cannot name a field that JSON would have to escape.
    if any(not name.isprintable() or '"' in name or "\\" in name for name in below):
        return DICTS
    return Struct(below, texts)
