"""The open panes of one shard, step by step. A cell that an image shows is copied before it is changed."""

from collections.abc import Callable, Iterable, Mapping

from sketchd.config import SketchConfig
from sketchd.counting import groups
from sketchd.counting.buffer import ROW_BYTES, Buffer
from sketchd.counting.cell import OTHER, UNGROUPED, Cell, RowCell, joined, salt_of
from sketchd.counting.pane import Notes, Pane, merge_cells
from sketchd.decoding.rows import Rows
from sketchd.sketches import Summary
from sketchd.sketches.core.batch import JoinedKeyBatch, KeyBatch

FLUSH_BYTES = 15_000 * ROW_BYTES
CELL_BYTES = 700  # beside its sketch
STEP_BYTES = 20_000  # more than a step takes, so that a limit on bytes limits the work of one fold too
# One small table gains more from rows that are still in the processor's cache than from a large update.
_EARLY_FLUSH_BYTES, _SMALL_TABLE_BYTES, _FEW_KEYS = 1500 * ROW_BYTES, 1 << 17, 2048
_SMALL_CELL_ROWS = 500
_UNPACKED = 4  # about how many times its bytes a buffer takes once it is flushed, unless into rows
_EMPTY = Pane()


class Steps:
    """`serial` is that of the next part that the shard will seal."""

    def __init__(self, sketch: SketchConfig, partition: int, serial: int, panes: Mapping[int, Pane]) -> None:
        self._sketch, self._partition, self._serial = sketch, partition, serial
        self._panes = dict(panes)
        self._buffers: dict[int, Buffer] = {}
        self._unshared: set[tuple[int, str]] = set()
        only_hashes = sketch.plan.only_hashes and not sketch.weight
        self._joined = len(sketch.key) <= 1 and bool(
            only_hashes or sketch.group_by
        )  # a compound key holds NULs
        self._most_rows = _SMALL_CELL_ROWS if sketch.window and sketch.group_by else 0
        self.buffered = 0  # bytes
        small = sketch.plan.table_bytes() <= _SMALL_TABLE_BYTES and sketch.plan.kept_keys() <= _FEW_KEYS
        self.flush_bytes = _EARLY_FLUSH_BYTES if small and not sketch.group_by else FLUSH_BYTES
        """How much is worth a `flush`."""
        self._cell_bytes, self._is_guess = 0, True
        self.measure()

    def held(self) -> set[int]:
        return self._panes.keys() | self._buffers.keys()

    def counted(self) -> set[int]:
        """The steps that have rows, and not only notes."""
        return {step for step, pane in self._panes.items() if pane.cells} | self._buffers.keys()

    @property
    def nbytes(self) -> int:
        """About its memory when it was last measured, and the most that rows can have added since."""
        return (
            self._cell_bytes
            + (1 if self._most_rows and self._joined else _UNPACKED) * self.buffered
            + STEP_BYTES * max(len(self._panes), len(self._buffers))
        )

    def measure(self) -> None:
        if self._is_guess:
            cells = (cell for pane in self._panes.values() for cell in pane.cells.values())
            self._cell_bytes, self._is_guess = sum(CELL_BYTES + cell.nbytes for cell in cells), False

    def add(self, step: int, rows: Rows) -> None:
        if not rows.keys:
            return
        if step not in self._buffers:
            enough = not self._joined and len(rows.keys) * ROW_BYTES >= self.flush_bytes
            if enough and rows.groups is None and rows.index is None:
                self._update(step, [(UNGROUPED, len(rows.keys), KeyBatch(rows.keys, rows.weights))])
                return
            self._buffers[step] = Buffer(weighted=rows.weights is not None, joined=self._joined)
        self.buffered += self._buffers[step].add(rows)

    def note(self, step: int, notes: Notes) -> None:
        cells, before, overflow = self._panes.get(step, _EMPTY)
        self._panes[step] = Pane(cells, Notes.merged((before, notes)), overflow)

    def flush(self) -> None:
        for step, buffer in self._buffers.items():
            self._update(step, buffer.batches(self._admit(step, buffer)))
        self._buffers, self.buffered = {}, 0

    def share(self) -> Mapping[int, Pane]:
        """All that was added so far, never to change."""
        self.flush()
        self._unshared.clear()
        return dict(self._panes)

    def _admit(self, step: int, buffer: Buffer) -> Callable[[str], bool]:
        """Makes room for the largest of the buffer's groups, and tells which have a cell of their own."""
        pane, most = self._panes.get(step, _EMPTY), self._sketch.max_groups
        incumbents = pane.cells.keys() - {OTHER}
        newcomers = buffer.groups().keys() - incumbents
        if not newcomers or (pane.overflow is None and len(incumbents) + len(newcomers) <= most):
            return lambda group: True
        shares, self._is_guess = buffer.shares(), True
        parts: list[groups.Contribution] = [(pane.cells, pane.overflow), (shares, None)]
        ranks = groups.ranks_of(parts)
        # An insert and its delete must meet in one cell. So once there are deletes, no group moves.
        if by_arrival := self._has_deletes(buffer, pane):
            arrivals = [group for group in shares if group in newcomers and pane.overflow is None]
            kept = incumbents.union(arrivals[: most - len(incumbents)])
        else:
            kept = set(groups.largest(ranks, most, incumbents))
        cells = {group: cell for group, cell in pane.cells.items() if group in kept or group == OTHER}
        if evicted := [pane.cells[group] for group in sorted(incumbents - kept)]:
            cells[OTHER] = merge_cells(self._sketch, [*filter(None, [cells.get(OTHER)]), *evicted], 0, None)
            self._unshared.discard((step, OTHER))
        if rest := pane.overflow:
            for group in sorted(kept - incumbents):
                cells[group] = Cell(
                    0, self._summary(step, group), rest.rows.get(group, 0), rest.missed(group)
                )
        overflow = groups.overflow_of(parts, ranks, kept, most)
        self._panes[step] = Pane(
            cells, pane.notes, overflow.unranked() if overflow and by_arrival else overflow
        )
        return kept.__contains__

    def _has_deletes(self, buffer: Buffer, pane: Pane) -> bool:
        cells = pane.cells.values()
        return self._sketch.deletes and (buffer.has_deletes() or any(c.summary.state.deleted for c in cells))

    def _summary(self, step: int, group: str) -> Summary:
        return Summary(self._sketch.plan, salt_of(self._partition, step, group, self._serial))

    def _update(self, step: int, batches: Iterable[tuple[str, int, KeyBatch]]) -> None:
        before, notes, overflow = self._panes.get(step, _EMPTY)
        cells = dict(before)
        for group, events, batch in batches:
            cell = cells.get(group)
            events, rank = events + (cell.events if cell else 0), batch.rows + (cell.rank if cell else 0)
            missed = cell.missed if cell else None
            self._cell_bytes += 0 if cell else CELL_BYTES
            if isinstance(batch, JoinedKeyBatch) and (cell is None or isinstance(cell, RowCell)):
                rows = joined([cell, batch]) if cell else batch
                if rank <= self._most_rows:
                    cells[group] = RowCell(events, rows.data, rows.weights, self._sketch.plan, rank, missed)
                    self._cell_bytes += cells[group].nbytes - (cell.nbytes if cell else 0)
                    continue
                cell, batch = None, rows
            if cell is None:
                summary = self._summary(step, group)
            else:
                summary = cell.summary if (step, group) in self._unshared else cell.summary.copy()
            summary.add(batch)
            cells[group] = Cell(events, summary, rank, missed)
            self._cell_bytes, self._is_guess = self._cell_bytes + ROW_BYTES * batch.rows, True
            self._unshared.add((step, group))
        self._panes[step] = Pane(cells, notes, overflow)
