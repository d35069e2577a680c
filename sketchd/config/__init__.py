"""YAML to frozen, validated settings."""

from sketchd.config.paths import EACH, FieldPath, parse_path
from sketchd.config.settings import (
    Condition,
    Config,
    FormatConfig,
    HttpConfig,
    JoinConfig,
    RegistryConfig,
    ResultsConfig,
    SketchConfig,
    SnapshotsConfig,
    TopicConfig,
    Window,
)

__all__ = [
    "EACH",
    "Condition",
    "Config",
    "FieldPath",
    "FormatConfig",
    "HttpConfig",
    "JoinConfig",
    "RegistryConfig",
    "ResultsConfig",
    "SketchConfig",
    "SnapshotsConfig",
    "TopicConfig",
    "Window",
    "parse_path",
]
