"""JSON: only the fields in use are decoded, into msgspec structs built from the config.

Each record is decoded by a call of its own, so none can reach into a neighbour. One that msgspec refuses
is read again, alone, by the standard library, which also takes NaN and lone surrogates.
"""

import codecs
import json
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from itertools import repeat
from typing import TYPE_CHECKING, Any

import msgspec

from sketchd.config.limits import MAX_RECORD_DEPTH
from sketchd.decoding.formats import Data, Reader, Request
from sketchd.decoding.formats.framing import unframed_json
from sketchd.decoding.formats.text import as_utf8
from sketchd.decoding.hints import looks_like, quoted
from sketchd.decoding.records import ListRecords, Records
from sketchd.decoding.rows import Fault
from sketchd.decoding.table import DICTS, TOMBSTONE, Shape, Steps, spellings, walk
from sketchd.decoding.vectors import attempt

if TYPE_CHECKING:
    from sketchd.decoding.formats.registered import Payloads
    from sketchd.decoding.registry import Schema

_REFUSALS = (msgspec.MsgspecError, ValueError, TypeError, ArithmeticError, RecursionError)
_LENIENT = json.JSONDecoder(parse_float=Decimal, parse_constant=Decimal, strict=False)


class _Struct(Shape):
    """An object of which only some fields are kept."""

    def __init__(self, below: dict[str, set[Steps]]) -> None:
        self._fields = {name: (f"f{at}", _shape(frozenset(below[name]))) for at, name in enumerate(below)}
        self.type: Any = msgspec.defstruct(
            "Fields",
            [(slot, _annotation(shape), None) for slot, shape in self._fields.values()],
            rename={slot: name for name, (slot, _) in self._fields.items()},
            gc=False,
        )

    def child(self, values: list[Any], name: str) -> tuple[list[Any], Shape]:
        slot, shape = self._fields[name]
        try:
            return _getter(slot)(values), shape
        except AttributeError:
            return list(map(getattr, values, repeat(slot), repeat(None))), shape


@cache
def _getter(slot: str) -> Callable[[list[Any]], list[Any]]:
    """Twice as quick as `attrgetter`, since Python specialises a spelled-out name. Slots are ours."""
    getter: Callable[[list[Any]], list[Any]] = eval(f"lambda rows: [row.{slot} for row in rows]")
    return getter


@cache
def _shape(fields: frozenset[Steps]) -> Shape:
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
    return _Struct(below)


def _annotation(shape: Shape) -> Any:
    if isinstance(shape, _Struct):
        return shape.type | None | str | int | float | bool | list
    return Any


class _Table:
    def __init__(self, data: Data, parsed: list[Any], shape: Shape, refused: list[int]) -> None:
        self._data, self._parsed, self._shape = data, parsed, shape
        self.faults: dict[int, Fault] = {}
        self._odd: dict[int, Any] = {}
        for at in refused:
            document = parse(data[at])
            if isinstance(document, dict) or (shape is DICTS and not isinstance(document, Fault)):
                self._odd[at] = document
            elif isinstance(document, Fault):
                self.faults[at] = document
            else:
                self.faults[at] = Fault("malformed", f"not a JSON object: {quoted(data[at])}")

    def column(self, steps: Steps) -> list[Any]:
        column = walk(self._parsed, steps, self._shape)
        if self._odd:
            column = column.copy()
            for at, value in zip(self._odd, walk(list(self._odd.values()), steps), strict=True):
                column[at] = value
        return column

    def document(self, index: int) -> Any:
        return parse(self._data[index])


def reader(request: Request) -> Reader:
    shape = _shape(request.fields)
    decode = msgspec.json.Decoder(getattr(shape, "type", Any), float_hook=Decimal).decode

    def read(data: Data, records: Records) -> _Table:
        data = unframed_json(as_utf8(data, request.settings.encoding))
        parsed, refused = attempt(decode, data, errors=_REFUSALS)
        return _Table(data, parsed, shape, refused)

    return read


def registered(schema: "Schema | None", request: Request) -> "Payloads":
    read = reader(request)
    return lambda payloads: read(payloads, ListRecords(payloads))


def parse(data: bytes | None) -> Any:
    """One whole record, or its `Fault`. A string that is not UTF-8 comes back as bytes."""
    if data is None:
        return TOMBSTONE
    body = (unframed_json([data])[0] or b"").removeprefix(codecs.BOM_UTF8)
    try:
        try:
            return _LENIENT.decode(body.decode())
        except UnicodeDecodeError:
            return _with_bytes(_LENIENT.decode(body.decode(errors="surrogateescape")))
    except RecursionError:
        return Fault("malformed", f"JSON nested more than {MAX_RECORD_DEPTH} deep")
    except json.JSONDecodeError as error:
        return Fault("malformed", _why_not(data, error))
    except (ValueError, ArithmeticError):
        return Fault("malformed", "JSON with a number or a string that cannot be read")


def _why_not(data: bytes, error: json.JSONDecodeError) -> str:
    start = error.doc.lstrip()[:1]
    if not start:
        return "the value is empty"
    if start in "{[":
        return f"not valid JSON: {error.msg.removesuffix(' at')} at character {error.pos + 1}"
    return looks_like(data) or f"not JSON: {quoted(data[:80])}; set format: to csv, text, avro or protobuf"


def _with_bytes(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_bytes(inner) for name, inner in value.items()}
    if isinstance(value, list):
        return list(map(_with_bytes, value))
    return value.encode(errors="surrogateescape") if isinstance(value, str) else value
