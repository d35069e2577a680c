"""Measured sections of the docs: each stands between `<!-- NAME -->` and `<!-- /NAME -->`."""

from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(rows):
    """Markdown for dicts that share their keys."""
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(page, name, text):
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = page.read_text().partition(start)
    _, found, after = rest.partition(end)
    if not found:
        raise ValueError(f"{page} has no section between {start} and {end}")
    page.write_text(f"{before}{start}\n\n{text}\n\n{end}{after}")
