"""Numbers written as text: decimal commas, grouped thousands, and the `.0` of a whole number."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import repeat
from typing import Any

from sketchd.decoding.table import Steps, Table
from sketchd.decoding.vectors import kept, objects, of_type

_SPACES = " '\u2019"
_WHOLE = re.compile(r"^(?:-(?=0\.))?(-?(?:0|[1-9][0-9]*))\.0+$")
_COMMA_FRACTION = re.compile(r"^(-?[0-9]+),(?=[0-9]+$)")
_UNUSUAL = re.compile(r"[, '\x80-\U0010ffff]")


def _number(mark: str, other: str) -> re.Pattern[str]:
    grouped = f"[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+"
    return re.compile(f"([-+]?(?:{grouped}|[0-9]*))(?:[{mark}]([0-9]+))?([eE][-+]?[0-9]+)?")


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}


def whole_numbers(cells: list[str], decimal: str | None) -> list[str]:
    """42.0 as 42, and with a decimal comma 1,5 as 1.5. Cells such as 007 and 1.10 stay."""
    if decimal == "," and "," in "".join(cells):
        cells = list(map(_COMMA_FRACTION.sub, repeat(r"\1."), cells))
    if ".0" in "".join(cells):
        return list(map(_WHOLE.sub, repeat(r"\1"), cells))
    return cells


def plain_numbers(cells: list[str], decimal: str | None) -> list[str]:
    """Cells that are used as numbers, with a point and no grouping. Unless `decimal` says, 1,234 stays."""
    joined = "".join(cells)
    if not _UNUSUAL.search(joined) and not (decimal == "," and "." in joined):
        return cells
    plain = {cell: _plain(cell, decimal) for cell in set(cells)}
    return list(map(plain.__getitem__, cells))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these cells prove, if they agree."""
    proven = {marks[0] for cell in cells if len(marks := list(_readings(cell))) == 1 and marks[0] in cell}
    return proven.pop() if len(proven) == 1 else None


def _plain(cell: str, decimal: str | None) -> str:
    readings = _readings(cell)
    if len(readings) == 1:
        return readings.popitem()[1]
    return readings.get(decimal or ("" if "," in cell else "."), cell)


def _readings(cell: str) -> dict[str, str]:
    """What the cell says under each decimal mark that it can be read with."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-")
    readings = {}
    for mark, pattern in _NUMBERS.items():
        if found := pattern.fullmatch(text):
            whole, fraction, exponent = found.groups("")
            readings[mark] = re.sub(r"[^-0-9]", "", whole) + "." * bool(fraction) + fraction + exponent
    return readings


class Respelled:
    """A table in whose `numeric` fields a number that is written as text has this decimal mark."""

    def __init__(self, table: Table, numeric: frozenset[Steps], decimal: str) -> None:
        self._table, self._numeric, self._decimal = table, numeric, decimal
        self.faults, self.document = table.faults, table.document

    def column(self, steps: Steps) -> list[Any]:
        column = self._table.column(steps)
        if steps not in self._numeric:
            return column
        written, values = of_type(column, str), objects(column)
        values[written] = objects(plain_numbers(kept(column, written), self._decimal))
        return values.tolist()  # type: ignore[no-any-return]
