"""The most that a sketch can take, whatever its keys, groups and times turn out to be."""

from typing import NamedTuple

from sketchd.config import SketchConfig
from sketchd.counting import windows
from sketchd.counting.steps import CELL_BYTES

BASE_MEMORY = 260 << 20
"""Python, the libraries, the Kafka clients' queues, rows that wait in buffers and the latest entries."""
PAUSE_FACTOR = 2
"""A windowed sketch stops reading at so many times `seal_limit`."""
PANES_AT_ONCE = 16
"""Of the entries that a merge over many steps unpacks."""

# Beside the open panes of a tumbling window, its publisher holds finals and the entries that they come of.
_SEAL_BYTES, _TUMBLING_SEAL_BYTES = 24 << 20, 12 << 20
# Of each open cell: the live one, the one that a view or snapshot still reads, and the stored bytes on their
# way out and as followed back.
_COPIES = 2
_STORED_COPIES = 2
# Of each group in a view: the merges of the past steps, of what is stored and of the whole, in two views.
_MERGES = 6


class Footprint(NamedTuple):
    cells: int
    memory_bytes: int
    snapshot_bytes: int
    """Of one snapshot while every group of the newest step changes, before compression."""


def seal_limit(sketch: SketchConfig, partitions: int) -> int:
    """The memory at which a windowed sketch seals its open panes without waiting for the next snapshot."""
    least = _TUMBLING_SEAL_BYTES if windows.is_tumbling(sketch) else _SEAL_BYTES
    return max(least, 2 * partitions * sketch.plan.memory_bytes(max(1, len(sketch.key))))


def footprint(sketch: SketchConfig, partitions: int) -> Footprint:
    fields, groups = max(1, len(sketch.key)), sketch.max_groups + 1 if sketch.group_by else 1
    memory, stored = sketch.plan.memory_bytes(fields) + CELL_BYTES, sketch.plan.stored_bytes(fields)
    cells, merges = partitions * groups, groups * _MERGES * (1 + windows.has_changes(sketch))
    merges *= sketch.plan.merge_room
    if sketch.window is None:
        return Footprint(
            cells, cells * (_COPIES * memory + _STORED_COPIES * stored) + merges * memory, cells * stored
        )
    unfolded = (PAUSE_FACTOR + 1) * seal_limit(sketch, partitions) + cells * _STORED_COPIES * stored
    return Footprint(
        cells, unfolded + merges * memory + PANES_AT_ONCE * groups * stored, (cells + groups) * stored
    )
