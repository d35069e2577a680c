"""Whole-column operations whose loops run in C, so that no Python statement runs per record."""

from collections.abc import Callable, Iterable, Sequence
from itertools import compress, repeat
from operator import is_
from typing import Any

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Positions = NDArray[np.intp]


def mask(flags: Iterable[bool]) -> Mask:
    return np.frombuffer(bytearray(flags), np.bool_)


def nulls(values: Iterable[Any]) -> Mask:
    return mask(map(is_, values, repeat(None)))


def of_type(values: Iterable[Any], *kinds: type) -> Mask:
    return mask(map(frozenset(kinds).__contains__, map(type, values)))


def positions(flags: Mask) -> list[int]:
    return flags.nonzero()[0].tolist()


def kept(values: Iterable[Any], flags: Mask) -> list[Any]:
    return list(compress(values, flags.tobytes()))


def objects(values: Sequence[Any]) -> NDArray[np.object_]:
    return np.fromiter(values, object, len(values))


def taken(values: Sequence[Any], at: Positions) -> list[Any]:
    return objects(values)[at].tolist()  # type: ignore[no-any-return]


def filled(values: Sequence[Any], holes: Mask, filler: Any) -> list[Any]:
    """A copy with `filler` in the holes."""
    if 8 * np.count_nonzero(holes) < len(values):
        copy = list(values)
        for at in positions(holes):
            copy[at] = filler
        return copy
    array = objects(values)
    array[holes] = objects([filler])
    return array.tolist()  # type: ignore[no-any-return]


def coalesced(first: list[Any], second: list[Any]) -> list[Any]:
    """`first`, with its nulls taken from `second`."""
    if all_null(second):
        return first
    return np.where(nulls(first), objects(second), objects(first)).tolist()  # type: ignore[no-any-return]


def all_null(values: list[Any]) -> bool:
    return not values or (values[0] is None and not any(values) and values.count(None) == len(values))


def attempt(
    function: Callable[..., Any], *columns: Iterable[Any], errors: tuple[type[Exception], ...]
) -> tuple[list[Any], list[int]]:
    """`map`, with None where the function raises, and those positions. Only they cost a Python step."""
    results: list[Any] = []
    failed: list[int] = []
    pending = map(function, *columns)
    while True:
        try:
            # `extend` keeps what it has appended, and `map` goes on behind the item that raised.
            results.extend(pending)
        except errors:
            failed.append(len(results))
            results.append(None)
        else:
            return results, failed
