"""Arrays of counts that never wrap: int64 while all weight seen fits well inside it, else Python ints."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[Any]

SAFE_MASS = 1 << 62


def counts_of(values: Collection[int], mass: int) -> Counts:
    """`mass` is at least the sum of the absolute values."""
    return np.fromiter(values, np.int64 if mass < SAFE_MASS else object, len(values))


def widened(table: Counts, mass: int) -> Counts:
    """The table, in a type that can take this much weight."""
    return table.astype(object) if mass >= SAFE_MASS and table.dtype != object else table


def add_at(row: Counts, places: NDArray[np.intp], counts: Counts) -> None:
    np.add.at(row, places, counts.astype(row.dtype, copy=False))


def summed(table: Counts, other: Counts, mass: int) -> Counts:
    """`table + other`, in place where the type allows."""
    table = widened(table, mass)
    table += other.astype(table.dtype, copy=False)
    return table
