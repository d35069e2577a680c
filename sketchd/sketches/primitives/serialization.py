"""The bytes of a sketch: a magic word, a version, MessagePack and a checksum."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
import numpy as np
import xxhash

from sketchd.sketches.errors import StoredBytesError
from sketchd.sketches.primitives.counters import SAFE_MASS, Counts, counter_of

MAGIC = b"SKCH"
NEWEST_VERSION = 2

# MessagePack's integers end at 64 bits, so a larger one is stored as its digits.
Whole = int | str

_WIDTHS = (1, 2, 4, 8)


def seal(parts: Sequence[Any], version: int = 1) -> bytes:
    body = MAGIC + bytes([version]) + msgspec.msgpack.encode(parts)
    return body + xxhash.xxh3_64_digest(body)


def unseal(data: bytes) -> Any:
    if data[:4] != MAGIC or len(data) < 14:
        raise StoredBytesError(f"not a stored sketch: expected the start {MAGIC!r}, found {data[:4]!r}")
    version_of(data, NEWEST_VERSION)
    body = memoryview(data)[:-8]
    if xxhash.xxh3_64_digest(body) != data[-8:]:
        raise StoredBytesError("a stored sketch is cut off or damaged: its checksum does not match")
    try:
        return msgspec.msgpack.decode(body[5:])
    except (ValueError, TypeError, RecursionError, msgspec.DecodeError) as error:
        raise StoredBytesError(f"a stored sketch is damaged: {error}") from None


def version_of(data: bytes, newest: int) -> int:
    if not 1 <= data[4] <= newest:
        known = " or ".join(map(str, range(1, newest + 1)))
        raise StoredBytesError(f"expected a sketch of format version {known}, found version {data[4]}")
    return data[4]


def typed(parts: Any, layout: Any) -> Any:
    """The parts, checked against a type."""
    try:
        return msgspec.convert(parts, layout, builtin_types=[bytes])
    except msgspec.ValidationError as error:
        raise StoredBytesError(f"a stored sketch is damaged: {error}") from None


def expect(holds: object, what: str) -> None:
    if not holds:
        raise StoredBytesError(f"a stored sketch is damaged: {what}")


def dump_whole(number: int) -> Whole:
    return number if -SAFE_MASS < number < SAFE_MASS else str(number)


def load_whole(stored: Whole) -> int:
    try:
        return int(stored)
    except ValueError:
        raise StoredBytesError("a stored sketch is damaged: a count is not a number") from None


def dump_counts(counts: dict[str, int]) -> list[Any]:
    keys, values = list(counts), list(counts.values())
    return [keys, values if sum(map(abs, values)) < SAFE_MASS else list(map(dump_whole, values))]


def load_counts(parts: Any) -> Counter[str]:
    keys, counts = typed(parts, tuple[list[str], list[Whole]])
    expect(len(set(keys)) == len(keys) == len(counts), "keys and counts do not pair up")
    return counter_of(zip(keys, map(load_whole, counts) if str in map(type, counts) else counts, strict=True))


def dump_table(table: Counts) -> tuple[int, bytes]:
    """The bytes in each entry, and the entries: signed, little-endian, as narrow as they all allow."""
    needed = max(int(table.max(initial=0)), ~int(table.min(initial=0))).bit_length() // 8 + 1
    if needed > 8:
        entries: Iterable[int] = table.ravel().tolist()
        return needed, b"".join(entry.to_bytes(needed, "little", signed=True) for entry in entries)
    width = next(width for width in _WIDTHS if width >= needed)
    return width, table.astype(f"<i{width}").tobytes()


def load_table(parts: Any, shape: tuple[int, ...], dtype: Any) -> Counts:
    width, data = typed(parts, tuple[int, bytes])
    size = int(np.prod(shape))
    expect(width in _WIDTHS or (8 < width <= 64 and dtype is object), f"counters of {width} bytes")
    expect(len(data) == size * width, f"expected a table of {size * width} bytes, found {len(data)}")
    if width in _WIDTHS:
        return np.frombuffer(data, f"<i{width}").astype(dtype).reshape(shape)
    pieces = (data[at : at + width] for at in range(0, len(data), width))
    return np.array([int.from_bytes(piece, "little", signed=True) for piece in pieces], object).reshape(shape)


def load_counters(parts: Any, shape: tuple[int, ...], mass: int) -> Counts:
    """A table of counts, none of which can be larger than the weight that went in."""
    table = load_table(parts, shape, np.int64 if mass < SAFE_MASS else object)
    expect(max(int(table.max(initial=0)), -int(table.min(initial=0))) <= mass, "a counter exceeds all weight")
    return table
