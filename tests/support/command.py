"""The command line, run in this process."""

import contextlib
import io
import logging
import os
from typing import NamedTuple
from unittest import mock

from sketchd.cli import logs
from sketchd.cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def sketchd(*arguments, terminal=False):
    """With `terminal`, as on one of 80 columns that has no colours."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    out.isatty = lambda: terminal
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch.dict(os.environ, {"COLUMNS": "80", "LINES": "24", "TERM": "dumb"}),
        mock.patch.object(logs, "_secrets", set()),
        mock.patch.multiple(logging.root, handlers=[], level=logging.root.level),
    ):
        try:
            main(list(map(str, arguments)))
        except SystemExit as end:
            return Outcome(end.code or 0, *(stream.buffer.getvalue().decode() for stream in (out, err)))
    raise AssertionError("the command did not exit")
