"""The tests of `where`, as masks over a frame's rows."""

import operator
from decimal import Decimal
from itertools import repeat
from typing import Any

import numpy as np

from sketchd.config import Condition
from sketchd.decoding.frames import Frame
from sketchd.decoding.hints import quoted
from sketchd.decoding.vectors import Mask, mask, nulls

_ORDERS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


def passing(frame: Frame, condition: Condition) -> Mask:
    """Over an array that the rows are not spread by, one element must pass; `not` then means none."""
    negated = condition.operator == "not" or condition.operand is False
    spread = frame.spread(condition.path)
    hits = spread.shared(condition, lambda: _hits(spread, condition))
    if spread is not frame:
        hits = np.bincount(spread.origins(frame)[hits], minlength=frame.size) > 0
    return ~hits if negated else hits


def why_none_pass(frame: Frame, conditions: tuple[Condition, ...], row: int) -> str:
    """What keeps a readable row from passing."""
    condition = next(condition for condition in conditions if not passing(frame, condition)[row])
    spread = frame.spread(condition.path)
    value = spread.column(condition.path)[int(np.searchsorted(spread.origins(frame), row))]
    if value is None:
        return frame.absent(condition.path, row, "").detail
    return f'in one, "{condition.path}" is {quoted(value)}'


def _hits(frame: Frame, condition: Condition) -> Mask:
    operand: Any = condition.operand
    if condition.operator == "exists":
        return ~nulls(frame.column(condition.path))
    if isinstance(operand, Decimal):
        values, holes = frame.numbers(condition.path)
        whole = operand.adjusted() < 20 and operand == operand.to_integral_value()
        hits = mask(map(_ORDERS[condition.operator], values, repeat(int(operand) if whole else operand)))
    else:
        values, holes = frame.texts(condition.path)
        if condition.operator == "prefix":
            hits = mask(map(str.startswith, values, repeat(tuple(operand))))
        else:
            hits = mask(map(operand.__contains__, values))
    return hits if holes is None else hits & ~holes
