"""Field paths: `a.b`, `a[0]`, `a[]`, `a["odd.name"]`, `$key.a`, `$header.NAME` and their kin."""

import enum
import json
import re
from dataclasses import dataclass, field
from typing import Final, Literal, cast, get_args

from sketchd.config.limits import MAX_PATH_STEPS


class Each(enum.Enum):
    """The step `[]`: every element of an array counts."""

    EACH = "[]"


EACH: Final = Each.EACH
Step = str | int | Each
Source = Literal["value", "key", "header", "size", "partition", "timestamp"]

_NAME = re.compile(r"[^.\[\]]+")
_BRACKET = re.compile(r"""\[(?:([0-9]{1,9})|("(?:[^"\\]|\\.)*")|'([^']*)'|)\]""")


@dataclass(frozen=True)
class FieldPath:
    """Where in a record a value is. Two spellings of one place are equal.

    `steps` is empty for a whole `$value` or `$key`, and holds the one name of a `$header`.
    A field may have dots in its own name, so names in a row can also stand for one field.
    """

    text: str = field(compare=False)
    source: Source
    steps: tuple[Step, ...] = ()

    @property
    def fans_out(self) -> bool:
        """Whether one record can give several values."""
        return EACH in self.steps

    def __str__(self) -> str:
        return self.text


def parse_path(text: str) -> FieldPath:
    """Read a path as users write it. Raises ValueError, saying what is wrong with it."""
    if not text:
        raise ValueError("a field name cannot be empty")
    if not text.startswith("$"):
        return FieldPath(text, "value", _steps(text, text if text.startswith("[") else "." + text))
    source = re.split(r"[.\[]", text[1:], maxsplit=1)[0]
    rest = text[1 + len(source) :]
    if source not in get_args(Source):
        raise ValueError(
            f'unknown field "${source}"; allowed: $key, $value, $size, $partition, $timestamp, '
            f'$header.NAME. Write ["${source}"] for a field of that name'
        )
    if source == "header":
        if len(rest) < 2 or rest[0] != ".":
            raise ValueError(f'"{text}" names no header; write $header.NAME')
        return FieldPath(text, "header", (rest[1:],))
    if rest and source not in ("key", "value"):
        raise ValueError(f'"{text}": ${source} is a number and has no fields')
    return FieldPath(text, cast(Source, source), _steps(text, rest))


def spell_path(steps: tuple[Step, ...], source: Literal["value", "key"] = "value") -> str:
    """The plainest text that `parse_path` reads as these steps."""
    text = "".join(map(_spell_step, steps))
    if source == "value" and text and not text.startswith(".$"):
        return text.removeprefix(".")
    return f"${source}{text}"


def _spell_step(step: Step) -> str:
    if step is EACH:
        return "[]"
    if isinstance(step, int):
        return f"[{step}]"
    return f".{step}" if _NAME.fullmatch(step) and step.isprintable() else f"[{json.dumps(step)}]"


def _steps(text: str, rest: str) -> tuple[Step, ...]:
    steps: list[Step] = []
    at = 0
    while at < len(rest):
        if rest[at] == "." and (found := _NAME.match(rest, at + 1)):
            steps.append(found[0])
        elif found := _BRACKET.match(rest, at):
            steps.append(_bracket_step(text, found))
        else:
            raise ValueError(
                f'"{text}" is not a field path: cannot read "{rest[at:]}"; '
                'write a.b, a[0], a[] or a["any name"]'
            )
        at = found.end()
        if len(steps) > MAX_PATH_STEPS:
            raise ValueError(f"a field path has at most {MAX_PATH_STEPS} steps")
    return tuple(steps)


def _bracket_step(text: str, found: re.Match[str]) -> Step:
    index, double_quoted, single_quoted = found.groups()
    if index is not None:
        return int(index)
    if double_quoted is not None:
        try:
            return str(json.loads(double_quoted))
        except ValueError:
            raise ValueError(f'"{text}" is not a field path: {double_quoted} is not a JSON string') from None
    return EACH if single_quoted is None else single_quoted
