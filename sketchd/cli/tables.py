"""Results as tables for a terminal.

Whatever comes from users' data goes through `_plain`, so neither Rich's markup nor a terminal's escape
sequences are obeyed. Numbers are never cut: where the width runs out, keys fold.
"""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from sketchd.answers.fields import FieldShape, ResultField, Terminal, fields_of
from sketchd.answers.results import cut_rows
from sketchd.cli.caveats import caveats
from sketchd.cli.terminal import bar, percent, shown
from sketchd.sketches.primitives.keys import SEPARATOR, label

Number = int | float | Decimal
Fields = Mapping[str, Any]

_STANDS_OUT = 20  # one part in this many of the total
_OF_TOP_KEYS = ("top", "max_count", "unlisted_at_most")


def render(result: Fields, live: bool = False) -> RenderableType:
    """A result, as the API gives it. A `live` one is marked if its records are old."""
    parts: list[RenderableType] = list(_heading(result))
    listed = len(result.get("top", ()))
    if result.get("quantiles") and listed:
        # Of latencies or sizes, the distribution is the answer, and a single value only if it stands out.
        heavy = sum(row["lower"] * _STANDS_OUT >= result["total"] for row in result["top"])
        result = cut_rows(dict(result), lambda _: heavy)
        if not heavy:
            result = {name: value for name, value in result.items() if name not in _OF_TOP_KEYS}
    if figures := list(_figures(result)):
        parts.append(render_estimates(figures))
    for _, terminal, estimates in _held(result, FieldShape.QUANTILES):
        if estimates:
            parts.append(_distribution(terminal, estimates))
    for field, terminal, rows in _held(result, FieldShape.ROWS):
        if rows:
            parts.append(_rows(field, terminal, rows, result.get("total")))
    parts.extend(Text(f" {remark}", style="dim") for remark in _remarks(result))
    if left_out := listed - len(result.get("top", ())):
        parts.append(Text(f" --json lists {_counted(left_out, 'more top key')}.", style="dim"))
    return Group(*parts, *caveats(result, live))


def render_estimates(estimates: Sequence[tuple[str, Fields]]) -> RenderableType:
    """Named estimates with their bounds, such as the answers to single queries."""
    table = _table("", "estimate")
    for name, estimate in estimates:
        table.add_row(_plain(name), *_bounded(estimate))
    return table


def _held(result: Fields, shape: FieldShape) -> Iterator[tuple[ResultField, Terminal, Any]]:
    """The result's fields of one shape that a terminal shows, with their values."""
    for field in fields_of(shape):
        if field.terminal and field.name in result:
            yield field, field.terminal, result[field.name]


def _heading(result: Fields) -> Iterator[Text]:
    title = _plain(result["sketch"], "bold cyan")
    if result.get("group") is not None:
        title.append(" / ", "not bold dim").append(_plain(spell_key(result["group"]), "magenta"))
    yield title.append(_plain(f"  {result['type']}{_source(result)}", "not bold dim default"))

    facts = []
    if window := result.get("window"):
        facts.append(spell_window(window))
    if (events := result.get("events")) is not None:
        facts.append(_counted(events, "event"))
        if result.get("total", events) != events:
            facts.append(f"total weight {spell_number(result['total'])}")
    for _, terminal, count in _held(result, FieldShape.VALUE):
        if terminal.label and count is not None:
            facts.append(_counted(count, terminal.label))
    if facts:
        yield _plain(", ".join(facts))


def _source(result: Fields) -> str:
    """What the result is computed from. A join's `topic` is only that of its left side."""
    if "left" in result:
        return f" of {result['left']} and {result['right']}"
    if "part" in result:
        return f" of {result['part']} to {result['whole']}"
    return f" on {result['topic']}" if result.get("topic") else ""


def _counted(count: Number, noun: str) -> str:
    return f"{spell_number(count)} {noun}{'' if count == 1 else 's'}"


def spell_window(window: Fields) -> str:
    start, end = (window[edge].replace("T", " ").removesuffix("Z") for edge in ("start", "end"))
    day = start.partition(" ")[0]
    return f"{start} to {end.removeprefix(f'{day} ')} UTC{' (final)' if window.get('final') else ''}"


def _figures(result: Fields) -> Iterator[tuple[str, Fields]]:
    for _, terminal, estimate in _held(result, FieldShape.ESTIMATE):
        if estimate is not None and not result.get(terminal.unless):
            yield terminal.label, estimate
    for _, terminal, row in _held(result, FieldShape.ROW):
        if row:
            yield f"{terminal.label}: {spell_key(row['key'])}", row


def _distribution(terminal: Terminal, estimates: Mapping[str, Fields]) -> Table:
    table = _table("", "estimate")
    values = [float(estimate["estimate"]) for estimate in estimates.values()]
    if bars := min(values) >= 0 < max(values):
        table.add_column("", no_wrap=True, style="cyan")
    for (share, estimate), value in zip(estimates.items(), values, strict=True):
        drawn = [Text(bar(value / max(values)))] if bars else []
        table.add_row(_plain(f"{terminal.label} {share}"), *_bounded(estimate), *drawn)
    return table


def _rows(field: ResultField, terminal: Terminal, rows: Sequence[Fields], total: Number | None) -> Table:
    table = _table(terminal.label, terminal.column)
    # A share means nothing where counts are negative, or cancel in the total.
    shares = field.shares_total and total and all(0 <= row["lower"] <= total for row in rows)
    whole = float(total) if shares and total else 0.0
    largest = max(float(row["estimate"]) for row in rows)
    cells = [_bounded(row, field.signed) for row in rows]
    # Bars are the first to go when long keys or numbers need the room.
    needed = max(len(spell_key(row["key"])) for row in rows) + 3 * max(len(c) for line in cells for c in line)
    bars = whole and largest > 0 and needed <= 48
    if whole:
        table.add_column("share", justify="right", no_wrap=True)
    if bars:
        table.add_column("", no_wrap=True, style="cyan")
    for row, numbers in zip(rows, cells, strict=True):
        line = [_plain(spell_key(row["key"])), *numbers]
        if whole:
            line.append(Text(percent(float(row["estimate"]) / whole)))
        if bars:
            line.append(Text(bar(float(row["estimate"]) / largest)))
        table.add_row(*line)
    return table


def _remarks(result: Fields) -> Iterator[str]:
    for _, terminal, rows in _held(result, FieldShape.ROWS):
        if rows == []:
            yield f"No {terminal.label} to list."
    for _, terminal, value in _held(result, FieldShape.VALUE):
        if terminal.remark and value:
            yield terminal.remark.format(spell_number(value))
    for _, terminal, row in _held(result, FieldShape.ROW):
        if terminal.remark and row is None:
            yield terminal.remark
    if (confidence := result.get("confidence")) is not None:
        chance = f"{100 * float(confidence):.10g}%"
        yield "Bounds always hold." if confidence == 1 else f"Bounds hold with {chance} confidence."


def _table(name: str, value: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, header_style="bold", collapse_padding=True)
    table.add_column(name, overflow="fold")
    table.add_column(value, justify="right", no_wrap=True, style="bold")
    table.add_column("lower", justify="right", no_wrap=True, style="dim")
    table.add_column("upper", justify="right", no_wrap=True, style="dim")
    return table


def _bounded(estimate: Fields, signed: bool = False) -> list[Text]:
    return [_plain(spell_number(estimate[part], signed)) for part in ("estimate", "lower", "upper")]


def spell_number(value: Number | str | None, signed: bool = False) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, str):  # A quantile of addresses.
        return value
    sign = "+" if signed and value else ""
    if not -(10**15) < value < 10**15:
        return f"{Decimal(value):{sign}.6e}"
    return f"{value:{sign},}"


def spell_key(key: str | Sequence[str]) -> str:
    if isinstance(key, str):
        return key or '""'
    return label(SEPARATOR.join(key))


def _plain(text: str, style: str = "") -> Text:
    return Text(shown(text), style=style)
