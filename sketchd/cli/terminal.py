"""What commands print with. In users' text a control character is shown, never obeyed."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_BAR_WIDTH = 10


def shown(text: str) -> str:
    """The text on one line, with escapes for whatever is not printable. Different keys stay different."""
    return text if text.isprintable() else "".join(map(_shown_character, text))


def _shown_character(character: str) -> str:
    if character.isprintable():
        return character
    # A key can hold the two characters \n, and \xHH is a byte that is not UTF-8. But no key holds the text
    # \uHHHH for a real character, so this form alone is free.
    code = ord(character)
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"


def console() -> Console:
    """Standard output, on which no text is read as markup."""
    return Console(markup=False, highlight=False, emoji=False)


def plain_table(headings: Sequence[str], rows: Iterable[Sequence[str]], numbers: int = 0) -> Table:
    """The last `numbers` columns are set to the right, and never cut."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, header_style="bold", collapse_padding=True)
    for at, heading in enumerate(headings):
        number = at >= len(headings) - numbers
        table.add_column(heading, justify="right" if number else "left", no_wrap=number, overflow="fold")
    for row in rows:
        table.add_row(*(Text(shown(cell)) for cell in row))
    return table


def bar(share: float) -> str:
    halves = round(2 * _BAR_WIDTH * share)
    return "━" * (halves // 2) + "╸" * (halves % 2)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def byte_size(size: float) -> str:
    units = ("B", "KiB", "MiB", "GiB", "TiB")
    power = min(len(units) - 1, max(0, int(size).bit_length() - 1) // 10)
    size /= 1024**power
    return f"{size:,.{int(power > 0 and size < 10)}f} {units[power]}"
