"""What a terminal says of how far an answer can be trusted: its age, its skips and what it lacks."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from rich.text import Text

from sketchd.answers.completeness import IN_PLAIN_WORDS
from sketchd.answers.results import STALE_AFTER
from sketchd.cli.terminal import counted, shown
from sketchd.system import SYSTEM_TIME

_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60))
_ROUTINE_SKIP = "tombstone"  # A healthy topic has one for each delete.


def caveats(answer: Mapping[str, Any], live: bool) -> Iterator[Text]:
    """Of a result, a group or a question's reply. Only a `live` one is expected to have recent records."""
    if newest := answer.get("newest"):
        yield freshness(newest, live)
    if skipped := answer.get("skipped"):
        # No noun: these are records, or the events that records hold.
        reasons = ", ".join(f"{count:,} as {reason}" for reason, count in skipped.items())
        yield _line(f"Skipped {reasons}.", "dim" if skipped.keys() == {_ROUTINE_SKIP} else "yellow")
    if missed := answer.get("missed_at_most"):
        yield _line(f"Up to {missed:,} more of this group's weight may be under __other__.", "yellow")
    if answer.get("complete") is False:
        yield _line(f"Incomplete: {why_incomplete(answer)}.", "yellow")
    if warning := answer.get("warning"):
        yield _line(f"Warning: {warning}", "yellow")


def why_incomplete(answer: Mapping[str, Any]) -> str:
    reasons = (IN_PLAIN_WORDS.get(reason, reason) for reason in answer.get("incomplete", ()))
    return "; ".join(reasons) or "some records may be missing"


def freshness(newest: str, live: bool) -> Text:
    moment = datetime.fromisoformat(newest)
    age = SYSTEM_TIME.wall() / 1000 - moment.timestamp()
    when = f"{_spelled(age)} old" if age > -1 else f"{_spelled(-age)} ahead of this clock"
    said = f"newest record is {when} ({moment:%Y-%m-%d %H:%M:%S} UTC)."
    if live and 1000 * age > STALE_AFTER:
        return _line(f"Old data: the {said}", "bold yellow")
    return _line(f"The {said}", "dim")


def _spelled(seconds: float) -> str:
    unit, size = next((pair for pair in _UNITS if seconds >= 2 * pair[1]), ("second", 1))
    return counted(int(seconds / size), unit)


def _line(text: str, style: str) -> Text:
    return Text(f" {shown(text)}", style=style)
