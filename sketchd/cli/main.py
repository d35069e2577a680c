"""The table of commands, and the one place where a failure becomes a message and an exit status."""

import io
import os
import sys
import traceback
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from sketchd import __version__
from sketchd.cli import check, demo, init, query, run, scan, snapshot, top
from sketchd.cli.logs import redacted
from sketchd.cli.terminal import shown
from sketchd.errors import SketchdError

COMMANDS: dict[str, Callable[..., None] | typer.Typer] = {
    "run": run.command,
    "demo": demo.command,
    "check": check.command,
    "scan": scan.command,
    "top": top.command,
    "init": init.command,
    "query": query.command,
    "snapshot": snapshot.app,
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sketchd {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Hot keys, distinct counts, skew and join sizes of Kafka topics, with error bounds."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,  # they can print local variables, and so secrets
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name, command in COMMANDS.items():
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a terminal that is not UTF-8
    try:
        try:
            build_app()(arguments, prog_name="sketchd")
        finally:
            sys.stdout.flush()
    except SketchdError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        # Output that cannot be written must not be tried again on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        if isinstance(error, BrokenPipeError):
            sys.exit(1)
        _fail(": ".join(str(part) for part in (error.filename, error.strerror or error) if part), 1)
    except MemoryError:
        _fail("out of memory; `sketchd check` prints what each sketch can take", 1)
    except Exception as error:
        if os.environ.get("SKETCHD_TRACEBACK"):
            _fail(traceback.format_exc().rstrip(), 1)
        _fail(f"internal error: {type(error).__name__}: {error} (SKETCHD_TRACEBACK=1 shows where)", 1)


def _fail(message: str, status: int) -> NoReturn:
    for line in redacted(message).split("\n"):
        print(shown(line), file=sys.stderr)
    sys.exit(status)
