"""Panes and cells to compressed chunks, and back. docs/storage.md is the specification."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import msgspec
import zstandard

from sketchd.counting.cell import Cell, Cells, PackedCell, RowCell
from sketchd.counting.groups import Overflow
from sketchd.counting.pane import Notes, Pane
from sketchd.errors import Damaged
from sketchd.sketches import Plan, StoredBytesError, Summary
from sketchd.sketches.primitives.serialization import Whole, dump_whole, load_whole

CHUNK_BYTES = 512 << 10  # before compression, so that any chunk fits Kafka's default limit of 1 MB

T = TypeVar("T")


class _RowsRecord(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    keys: bytes
    weights: list[int] | None = None


class _CellRecord(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    group: str
    events: int
    content: bytes | _RowsRecord
    rank: int | None = None  # if it is not `events`
    missed: Whole | None = None


class _OverflowRecord(msgspec.Struct, array_like=True):
    rows: dict[str, int]
    weights: dict[str, Whole]
    rows_error: int
    weight_error: Whole


class _PaneRecord(msgspec.Struct, array_like=True):
    step: int
    cells: list[_CellRecord]
    notes: Notes
    overflow: _OverflowRecord | None


def _to_chunks(value: Any) -> list[bytes]:
    """Cut first and compressed after, so that a change in a large table alters only its own chunk."""
    data, compressor = msgspec.msgpack.encode(value), zstandard.ZstdCompressor(level=1)
    return [compressor.compress(data[at : at + CHUNK_BYTES]) for at in range(0, len(data), CHUNK_BYTES)]


def _from_chunks(chunks: Sequence[bytes], kind: type[T]) -> T:
    try:
        if not all(0 < zstandard.frame_content_size(chunk) <= CHUNK_BYTES for chunk in chunks):
            raise Damaged("a chunk has an impossible size")
        data = b"".join(map(zstandard.ZstdDecompressor().decompress, chunks))
        return msgspec.msgpack.decode(data, type=kind)
    except (zstandard.ZstdError, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Damaged(f"a chunk cannot be read: {error}") from None


def unpacked_bytes(chunks: Iterable[bytes]) -> int:
    return sum(map(zstandard.frame_content_size, chunks))


def pack_cells(cells: Cells) -> list[bytes]:
    return _to_chunks(_records(cells))


def unpack_cells(chunks: Sequence[bytes], plan: Plan, salt_of: Callable[[str], int]) -> Cells:
    """Decoded at once, so that they can count on."""
    return {
        r.group: Cell(r.events, _summary(plan, r.content, salt_of(r.group)), _rank(r), _missed(r))
        if isinstance(r.content, bytes)
        else _row_cell(r, r.content, plan)
        for r in _from_chunks(chunks, list[_CellRecord])
    }


def pack_overflow(overflow: Overflow) -> list[bytes]:
    return _to_chunks(_overflow_record(overflow))


def unpack_overflow(chunks: Sequence[bytes]) -> Overflow:
    return _overflow(_from_chunks(chunks, _OverflowRecord))


def pack_panes(panes: Iterable[tuple[int, Pane]]) -> list[bytes]:
    return _to_chunks(
        [
            _PaneRecord(
                step, _records(p.cells), p.notes, _overflow_record(p.overflow) if p.overflow else None
            )
            for step, p in panes
        ]
    )


def unpack_panes(
    chunks: Sequence[bytes], plan: Plan, unusable: Callable[[Damaged], Exception]
) -> list[tuple[int, Pane]]:
    """Each cell is decoded only when it is needed. So damage may show later, as the error of `unusable`."""

    def decode(data: bytes) -> Summary:
        try:
            return _summary(plan, data, 0)
        except Damaged as damage:
            raise unusable(damage) from None

    def cells(records: list[_CellRecord]) -> Cells:
        return {
            r.group: PackedCell(r.events, r.content, decode, _rank(r), _missed(r))
            if isinstance(r.content, bytes)
            else _row_cell(r, r.content, plan)
            for r in records
        }

    try:
        return [
            (p.step, Pane(cells(p.cells), p.notes, _overflow(p.overflow) if p.overflow else None))
            for p in _from_chunks(chunks, list[_PaneRecord])
        ]
    except Damaged as damage:
        raise unusable(damage) from None


def _records(cells: Cells) -> list[_CellRecord]:
    return [
        _CellRecord(
            group,
            c.events,
            _content(c),
            None if c.rank == c.events else c.rank,
            c.missed and dump_whole(c.missed),
        )
        for group, c in sorted(cells.items())
    ]


def _content(cell: Cell) -> bytes | _RowsRecord:
    return _RowsRecord(cell.data, cell.weights) if isinstance(cell, RowCell) else cell.to_bytes()


def _row_cell(record: _CellRecord, stored: _RowsRecord, plan: Plan) -> RowCell:
    if stored.weights is not None and len(stored.weights) != 1 + stored.keys.count(0):
        raise Damaged("keys and weights do not pair up")
    if not stored.keys.isascii() and stored.keys.decode(errors="replace").encode() != stored.keys:
        raise Damaged("a key is not UTF-8")
    return RowCell(record.events, stored.keys, stored.weights, plan, _rank(record), _missed(record))


def _missed(record: _CellRecord) -> int | None:
    return None if record.missed is None else _whole(record.missed)


def _whole(stored: Whole) -> int:
    try:
        return load_whole(stored)
    except StoredBytesError as error:
        raise Damaged(str(error)) from None


def _overflow_record(overflow: Overflow) -> _OverflowRecord:
    weights = {group: dump_whole(weight) for group, weight in overflow.weights.items()}
    return _OverflowRecord(overflow.rows, weights, overflow.rows_error, dump_whole(overflow.weight_error))


def _overflow(record: _OverflowRecord) -> Overflow:
    weights = {group: _whole(weight) for group, weight in record.weights.items()}
    return Overflow(record.rows, weights, record.rows_error, _whole(record.weight_error))


def _rank(record: _CellRecord) -> int:
    return record.events if record.rank is None else record.rank


def _summary(plan: Plan, data: bytes, salt: int) -> Summary:
    try:
        return Summary.from_bytes(plan, data, salt)
    except StoredBytesError as error:
        raise Damaged(f"a chunk cannot be read: {error}") from None
