"""Rows of one step, held until there are enough to be worth a table update."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from itertools import compress
from typing import Any

from sketchd.decoding.rows import Rows
from sketchd.sketches.batch import Batch
from sketchd.state.cell import UNGROUPED


class Buffer:
    def __init__(self) -> None:
        self._keys: list[str] = []
        self._weights: list[int] | None = None
        self._groups: list[str] = []
        self._extra_rows: Counter[str] = Counter()  # by group. A record is an event of its last row's group

    def __len__(self) -> int:
        return len(self._keys)

    def events(self) -> int:
        return len(self._keys) - self._extra_rows.total()

    def add(self, rows: Rows) -> None:
        if rows.weights is not None and self._weights is None:
            self._weights = [1] * len(self._keys)
        if self._weights is not None:
            self._weights += [1] * len(rows.keys) if rows.weights is None else rows.weights
        self._keys += rows.keys
        self._groups += rows.groups or ()
        if rows.index is not None and (extra := rows.index[:-1] == rows.index[1:]).any():
            if rows.groups is None:
                self._extra_rows[UNGROUPED] += int(extra.sum())
            else:
                self._extra_rows.update(compress(rows.groups, extra.tolist()))

    def batches(self, admit: Callable[[str], str]) -> Iterator[tuple[str, int, Batch]]:
        """Each cell's group, events and batch. `admit` gives each group's cell, in order of arrival."""
        if not self._groups:
            yield UNGROUPED, self.events(), Batch(self._keys, self._weights)
            return
        cell_of = {group: admit(group) for group in dict.fromkeys(self._groups)}
        keys = self._split(self._keys, cell_of)
        weights = {} if self._weights is None else self._split(self._weights, cell_of)
        events = {cell: len(rows) for cell, rows in keys.items()}
        for group, extra in self._extra_rows.items():
            events[cell_of[group]] -= extra
        for cell, rows in keys.items():
            yield cell, events[cell], Batch(rows, weights.get(cell))

    def _split(self, column: list[Any], cell_of: dict[str, str]) -> dict[str, list[Any]]:
        parts: dict[str, list[Any]] = {cell: [] for cell in cell_of.values()}
        part_of = {group: parts[cell] for group, cell in cell_of.items()}
        # Appends each value to its part without a Python statement for each row.
        deque(map(list.append, map(part_of.__getitem__, self._groups), column), maxlen=0)
        return parts
