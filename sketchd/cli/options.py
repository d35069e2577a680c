"""Options that several commands share."""

import enum
from pathlib import Path
from typing import Annotated

import typer


class Level(enum.StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


ConfigFile = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE", envvar="SKETCHD_CONFIG", help="The config file.")
]
LogJson = Annotated[bool, typer.Option("--log-json", envvar="SKETCHD_LOG_JSON", help="Log JSON lines.")]
LogLevel = Annotated[
    Level,
    typer.Option(
        "--log-level", envvar="SKETCHD_LOG_LEVEL", case_sensitive=False, help="The least level to log."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, as is done anyway into a pipe.")]
Brokers = Annotated[str, typer.Option("--brokers", "-b", metavar="HOST:PORT,...", help="The brokers to ask.")]
Topic = Annotated[str, typer.Argument(metavar="TOPIC", help="The topic to read.")]
ClientProperties = Annotated[
    list[str] | None,
    typer.Option("-X", metavar="PROP=VALUE", help="A librdkafka property; may hold ${VAR}. Repeat for more."),
]
RegistryUrl = Annotated[
    str | None, typer.Option("--schema-registry", metavar="URL", help="For Avro or Protobuf records.")
]
