"""Dates as people, logs and spreadsheets spell them. A spelling with two readings is refused."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone

_LONGEST = 64
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_SPELLING = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ +)?
    (?P<first>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/.\ ])\ *
    (?P<second>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.,\ ]\ *
    (?P<third>\d{1,4})
    (?:(?:[t:]|,?\ +(?:at\ )?)
        (?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<seconds>\d\d)(?:[.,](?P<fraction>\d+))?)?
        \s*(?P<half>[ap]m)?
        \ *(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?
    )?""",
    re.VERBOSE,
)
_NUMERIC = re.compile(r"\s*([0-9]{1,2})[-/ ]([0-9]{1,2})[-/ ][0-9]{4}")


class DateOrder:
    """Whether a file's dates such as 01/02/2024 start with the day, once one such as 13/02/2024 proves it.

    A topic has no such order: what it counts must not depend on which records arrive together.
    """

    def __init__(self) -> None:
        self._proven: set[bool] = set()

    def day_first(self, texts: Iterable[str]) -> bool | None:
        for found in filter(None, map(_NUMERIC.match, texts)):
            if (int(found[1]) > 12) != (int(found[2]) > 12):
                self._proven.add(int(found[1]) > 12)
        return True in self._proven if len(self._proven) == 1 else None


def parse_date(text: str, day_first: bool | None = None) -> datetime:
    """Raises ValueError, with words that follow the value in a message."""
    found = _SPELLING.fullmatch(text.strip().lower()) if len(text) <= _LONGEST else None
    if not found:
        raise ValueError("is not ISO 8601 or an epoch: give time_format")
    year, month, day = _day(found["first"], found["second"], found["third"], found["mark"], day_first)
    hour = int(found["hour"] or 0)
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    offset = timedelta(hours=int(found["zone_hours"] or 0), minutes=int(found["zone_minutes"] or 0))
    clock = hour, int(found["minute"] or 0), int(found["seconds"] or 0)
    microsecond = int((found["fraction"] or "").ljust(6, "0")[:6])
    try:
        zone = timezone(-offset if found["sign"] == "-" else offset)
        return datetime(year, month, day, *clock, microsecond, zone)
    except ValueError:
        raise ValueError("is not in the calendar") from None


def _day(first: str, second: str, third: str, mark: str, day_first: bool | None) -> tuple[int, int, int]:
    if first.isdecimal() and len(first) == 4:
        return int(first), _month(second), int(third)
    if len(third) != 4:
        raise ValueError("has no four-digit year: give time_format, such as %d/%m/%y")
    either_way = second.isdecimal() and mark != "."
    if not first.isdecimal() or (either_way and day_first is False):
        first, second = second, first
    elif either_way and day_first is None:
        # Even 31/01 is refused: or the days after the 12th would count, and the others not.
        raise ValueError(
            f"may have the day or the month first: give time_format, "
            f'starting "%d{mark}%m{mark}%Y" or "%m{mark}%d{mark}%Y"'
        )
    return int(third), _month(second), int(first) if first.isdecimal() else 0


def _month(text: str) -> int:
    return int(text) if text.isdecimal() else _MONTHS.get(text, 0)
