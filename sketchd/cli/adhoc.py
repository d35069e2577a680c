"""A config made from the command line, for the commands that need no file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sketchd.cli.logs import hide
from sketchd.config import Config, build_config
from sketchd.config.variables import expand
from sketchd.errors import UsageError

# The option behind each place in the config.
_OPTIONS = {
    "kafka": "-b",
    r"kafka\..*": "-X",
    "schema_registry": "--schema-registry",
    r".*\.key_format": "--key-format",
    r".*\.sketches\..*": "--key",
}


@dataclass(frozen=True)
class Target:
    """A topic and how to reach it. Values are as typed, so they may hold `${VAR}`."""

    topic: str
    kafka: Mapping[str, str]
    registry: str | None

    @classmethod
    def of(cls, brokers: str, topic: str, properties: list[str] | None, registry: str | None) -> "Target":
        kafka = {"bootstrap.servers": brokers}
        for number, given in enumerate(properties or (), 1):
            name, equals, value = given.partition("=")
            if not equals:
                raise UsageError(f"-X number {number} is not PROP=VALUE, as in -X security.protocol=SSL")
            kafka[name.strip()] = value
        return cls(topic, kafka, registry)

    def config(self, settings: Mapping[str, Any]) -> Config:
        """`settings` are the topic's."""
        whole = {
            "name": "sketchd",
            "kafka": {name: _expanded(name, value) for name, value in self.kafka.items()},
            "schema_registry": self.registry and _expanded("--schema-registry", self.registry),
            "snapshots": {"directory": "."},  # never written; it keeps any topic's name free to be read
            "results": False,
            "topics": {self.topic: settings},
        }
        try:
            config = build_config(whole)
        except UsageError as error:
            path, _, problem = str(error).partition(": ")
            option = next((new for old, new in _OPTIONS.items() if re.fullmatch(old, path)), "TOPIC")
            raise UsageError(f"{option}: {problem}") from None
        hide(config.secrets)
        return config


def _expanded(name: str, value: str) -> str:
    try:
        return expand(value, Path())
    except ValueError as error:
        raise UsageError(f"{name}: {error}") from None
