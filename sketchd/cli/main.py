"""The table of commands, and the one place where a failure becomes a message and an exit status."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from sketchd import __version__
from sketchd.cli.logs import redacted
from sketchd.cli.terminal import shown
from sketchd.errors import SketchdError

COMMANDS: dict[str, Callable[..., None] | typer.Typer] = {}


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
    try:
        build_app()(arguments, prog_name="sketchd")
    except SketchdError as error:
        for line in redacted(str(error)).split("\n"):
            print(shown(line), file=sys.stderr)
        sys.exit(error.exit_status)
