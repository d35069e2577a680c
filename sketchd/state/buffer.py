"""Rows of one step, held until there are enough to be worth a table update."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, compress
from typing import Any

from sketchd.decoding.rows import Rows
from sketchd.sketches.batch import Batch
from sketchd.state.cell import UNGROUPED

Column = defaultdict[str, list[Any]]  # by group, in order of arrival


class Buffer:
    """Rows are split by group as they come, while they are still in the processor's cache."""

    def __init__(self) -> None:
        self._keys: Column = defaultdict(list)
        self._weights: Column | None = None
        self._rows = 0
        self._extra_rows: Counter[str] = Counter()  # by group. A record is an event of its last row's group

    def __len__(self) -> int:
        return self._rows

    def events(self) -> int:
        return self._rows - self._extra_rows.total()

    def add(self, rows: Rows) -> None:
        if rows.weights is not None and self._weights is None:
            self._weights = defaultdict(list, {group: [1] * len(keys) for group, keys in self._keys.items()})
        if self._weights is not None:
            _split(self._weights, rows.groups, [1] * len(rows.keys) if rows.weights is None else rows.weights)
        _split(self._keys, rows.groups, rows.keys)
        self._rows += len(rows.keys)
        if rows.index is not None and (extra := rows.index[:-1] == rows.index[1:]).any():
            if rows.groups is None:
                self._extra_rows[UNGROUPED] += int(extra.sum())
            else:
                self._extra_rows.update(compress(rows.groups, extra.tolist()))

    def batches(self, admit: Callable[[str], str]) -> Iterator[tuple[str, int, Batch]]:
        """Each cell's group, events and batch. `admit` gives a group's cell, asked in order of arrival."""
        members = defaultdict(list)
        for group in self._keys:
            members[admit(group)].append(group)
        for cell, groups in members.items():
            keys = _joined(self._keys, groups)
            weights = None if self._weights is None else _joined(self._weights, groups)
            extra = sum(map(self._extra_rows.__getitem__, groups)) if self._extra_rows else 0
            yield cell, len(keys) - extra, Batch(keys, weights)


def _split(column: Column, groups: Sequence[str] | None, values: Sequence[Any]) -> None:
    if groups is None:
        column[UNGROUPED] += values
    else:
        # Appends each value to its group without a Python statement for each row.
        deque(map(list.append, map(column.__getitem__, groups), values), maxlen=0)


def _joined(column: Column, groups: list[str]) -> list[Any]:
    return column[groups[0]] if len(groups) == 1 else list(chain(*map(column.__getitem__, groups)))
