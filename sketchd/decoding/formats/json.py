"""JSON: only the fields in use are decoded, into msgspec structs built from the config.

Each record is decoded by a call of its own, so none can reach into a neighbour. One that msgspec refuses
is read again, alone, by the standard library, which also takes NaN and lone surrogates.
"""

import codecs
import json
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

import msgspec

from sketchd.config.fields.scalars import with_bad_bytes
from sketchd.config.limits import MAX_RECORD_DEPTH
from sketchd.decoding.formats import Data, Reader, Request
from sketchd.decoding.formats.connect import with_decimals
from sketchd.decoding.formats.framing import unframed_json
from sketchd.decoding.formats.json_shapes import Struct, shape_of
from sketchd.decoding.formats.text import as_utf8
from sketchd.decoding.hints import looks_like, quoted
from sketchd.decoding.records import ListRecords, Records
from sketchd.decoding.rows import Fault
from sketchd.decoding.table import DICTS, TOMBSTONE, Shape, Steps, walk
from sketchd.decoding.vectors import attempt
from sketchd.sketches.primitives.keys import SHORT_KEY

if TYPE_CHECKING:
    from sketchd.decoding.formats.registered import Payloads
    from sketchd.decoding.registry import Schema

_REFUSALS = (msgspec.MsgspecError, ValueError, TypeError, ArithmeticError, RecursionError)
_MOST_PATIENCE = 64
_LENIENT = json.JSONDecoder(parse_float=Decimal, parse_constant=Decimal, strict=False)


class _JsonTable:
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
                self.faults[at] = Fault(
                    "malformed", f"not a JSON object: {quoted(data[at])}{_cure(document)}"
                )

    def column(self, steps: Steps) -> list[Any]:
        column = walk(self._parsed, steps, self._shape)
        if self._odd:
            column = column.copy()
            for at, value in zip(self._odd, walk(list(self._odd.values()), steps), strict=True):
                column[at] = value
        return column

    def document(self, index: int) -> Any:
        return parse(self._data[index])


class _PlainJsonTable(_JsonTable):
    def __init__(self, data: Data, shape: Struct) -> None:
        """Raises one of `_REFUSALS` unless every record fits the shape."""
        super().__init__(data, cast(list[Any], data), shape.columns(_decoder(shape), data), [])
        self.plain = shape.texts


class _JsonReader:
    """Fields that have been short strings are required to be so, as long as that works.

    The decoder checks that for next to nothing. If a batch has no escape either, they are keys as they stand.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._shape = shape_of(request.fields)
        self._decode = _decoder(self._shape)
        self._strict: Struct | None = None
        self._wait, self._patience = 0, 1  # batches

    def __call__(self, data: Data, records: Records) -> _JsonTable:
        data = unframed_json(as_utf8(data, self._request.settings.encoding))
        if self._strict and (table := self._strictly(self._strict, data, records)):
            return table
        parsed, refused = attempt(self._decode, data, errors=_REFUSALS)
        self._wait -= 1
        if self._wait < 0 and parsed:
            self._learn(parsed[:1])
        return _JsonTable(data, parsed, self._shape, refused)

    def _strictly(self, shape: Struct, data: Data, records: Records) -> _JsonTable | None:
        if data is records.values() and not records.bulk().escaped:
            with suppress(*_REFUSALS):
                return _PlainJsonTable(data, shape)
        self._strict = None
        return None

    def _learn(self, sample: list[Any]) -> None:
        self._wait = self._patience = min(2 * self._patience, _MOST_PATIENCE)
        found = {steps: walk(sample, steps, self._shape)[0] for steps in self._request.fields}
        texts = (steps for steps, value in found.items() if type(value) is str and len(value) <= SHORT_KEY)
        shape = shape_of(self._request.fields, frozenset(texts))
        self._strict = shape if isinstance(shape, Struct) and shape.texts else None


@lru_cache(maxsize=1024)
def _decoder(shape: Shape) -> Callable[[Any], Any]:
    return msgspec.json.Decoder(getattr(shape, "type", Any), float_hook=Decimal).decode


def reader(request: Request) -> Reader:
    read = _JsonReader(request)
    return (lambda data, records: with_decimals(read(data, records), data)) if request.enveloped else read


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
            return with_bad_bytes(_LENIENT.decode(body.decode(errors="surrogateescape")))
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
    if error.msg == "Extra data" and start in "{[" and "\n" in error.doc[: error.pos]:
        return "the record holds several lines of JSON: set split: lines"
    if start in "{[":
        return f"not valid JSON: {error.msg.removesuffix(' at')} at character {error.pos + 1}"
    return looks_like(data) or f"not JSON: {quoted(data[:80])}; set format: to csv, text, avro or protobuf"


def _cure(document: Any) -> str:
    if isinstance(document, list):
        return "; for each element of an array, write [].FIELD"
    if isinstance(document, str) and document.startswith(("{", "[")):
        return "; read the JSON inside it with fields: {app: {from: $value, steps: [json]}}"
    return ""
