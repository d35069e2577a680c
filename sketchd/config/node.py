"""A value of the config, with its place in the file.

A scalar stays text until a setting asks for a type. So `no`, `010` and `1:30` are never taken for a
boolean, an octal and a sexagesimal number, as YAML 1.1 would have it, and `1e-3` is a number.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn, TypeVar

from sketchd.config.durations import parse_duration
from sketchd.config.variables import expand
from sketchd.errors import UsageError

T = TypeVar("T")
S = TypeVar("S", bound=str)

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Origin:
    name: str = ""
    directory: Path = Path()  # where relative paths start
    variables: bool = False  # whether ${...} is replaced


@dataclass(frozen=True)
class Node:
    """`value` is None for a setting that is absent or null, and the node is then false."""

    value: str | list[Node] | dict[str, Node] | None
    origin: Origin
    line: int = 0
    quoted: bool = False
    path: str = ""

    def __bool__(self) -> bool:
        return self.value is not None

    def fail(self, problem: str) -> NoReturn:
        place = f"{self.origin.name}:{self.line}" if self.line else self.origin.name
        raise UsageError(": ".join(filter(None, (place, self.path, problem)))) from None

    def __getitem__(self, name: str) -> Node:
        child = self._mapping().get(name, Node(None, self.origin, self.line))
        return replace(child, path=f"{self.path}.{name}" if self.path else name)

    def __contains__(self, name: str) -> bool:
        return name in self._mapping()

    def entries(self) -> dict[str, Node]:
        return {name: self[name] for name in self._mapping()}

    def items(self) -> list[Node]:
        """The elements of a list. Anything else stands for a list of one."""
        if isinstance(self.value, list):
            return [replace(item, path=f"{self.path}[{at}]") for at, item in enumerate(self.value)]
        return [self] if self else []

    def emptied(self) -> Node:
        """This place with no settings: what is left of a section that was given in its short form."""
        return replace(self, value=None)

    def only(self, allowed: Collection[str], noun: str = "setting") -> Node:
        for name, child in self._mapping().items():
            if name not in allowed:
                replace(self, line=child.line).fail(unknown(noun, name, allowed))
        return self

    def need(self, name: str, example: str) -> Node:
        return self[name] or self.fail(f'"{name}" is missing; add it, as in {name}: {example}')

    def text(self) -> str:
        if not isinstance(self.value, str):
            self.fail(f"expected a single value, found {self._kind()}")
        try:
            return expand(self.value, self.origin.directory) if self.origin.variables else self.value
        except ValueError as error:
            self.fail(str(error))

    def parsed(self, parse: Callable[[str], T]) -> T:
        """`parse` says what is wrong by raising ValueError."""
        try:
            return parse(self.text())
        except ValueError as error:
            self.fail(str(error))

    def optional(self) -> str | None:
        return self.text() if self else None

    def choice(self, noun: str, allowed: Collection[S]) -> S:
        text = self.text()
        return next((one for one in allowed if one == text), None) or self.fail(unknown(noun, text, allowed))

    def flag(self) -> bool:
        flag = _FLAGS.get(self.text().lower())
        return self.fail(f"{quote(self.text())} is not true or false") if flag is None else flag

    def integer(self, low: int, high: int) -> int:
        text = self.text()
        if not re.fullmatch(r"[-+]?[0-9](_?[0-9]){0,30}", text) or not low <= int(text) <= high:
            self.fail(f"{quote(text)} is not allowed; give a whole number from {low:,} to {high:,}")
        return int(text)

    def duration(self) -> int:
        return self.parsed(parse_duration)

    def location(self) -> Path:
        text = self.text()
        if not text or not text.isprintable():
            self.fail(f"{quote(text)} is not a path")
        try:
            return self.origin.directory / Path(text).expanduser()
        except RuntimeError:
            self.fail(f"{quote(text)} names the home directory of no known user")

    def file(self) -> Path | None:
        if not self:
            return None
        path = self.location()
        try:
            path.open("rb").close()
        except OSError as error:
            self.fail(f"cannot read {quote(str(path))}: {error.strerror}")
        return path

    def _mapping(self) -> dict[str, Node]:
        if not isinstance(self.value, dict | None):
            # The value is not shown: `sasl.password=...` is one.
            self.fail(f'expected "name: value" pairs, found {self._kind()}')
        return self.value or {}

    def _kind(self) -> str:
        kinds: dict[type, str] = {str: "a single value", list: "a list", dict: '"name: value" pairs'}
        return kinds.get(type(self.value), "nothing")


def quote(text: str) -> str:
    return f'"{text}"' if len(text) <= 200 else f'"{text[:200]}..."'


def suggestion(text: str, known: Iterable[str]) -> str:
    """` (did you mean "x"?)`, or nothing."""
    spellings = {name.lower(): name for name in known}
    close = difflib.get_close_matches(text[:200].lower(), spellings, n=1, cutoff=0.7)
    return f' (did you mean "{spellings[close[0]]}"?)' if close else ""


def unknown(noun: str, text: str, allowed: Collection[str]) -> str:
    if glued := re.match(r"([\w.]+)[:=]\S", text):
        # What follows may be a secret.
        return f'unknown {noun} "{glued[1]}..."; write "{glued[1]}: VALUE", with a space after the colon'
    listed = ", ".join(list(allowed)[:40]) + ", ..." * (len(allowed) > 40)
    return f"unknown {noun} {quote(text)}{suggestion(text, allowed)}; allowed: {listed}"
