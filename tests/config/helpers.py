"""Small configs with one part of the test's choosing."""

import textwrap

import pytest

from sketchd.config import parse_config
from sketchd.errors import UsageError

HEAD = "name: shop\nkafka: {bootstrap.servers: localhost:9092}\n"


def config_text(sketch="type: ams, key: a", topic="", rest="", head=HEAD):
    """With the default head, the sketch is on line 6."""
    body = f"topics:\n  t:\n    sketches:\n      s: {{{sketch}}}\n"
    return f"{head}{body}{textwrap.indent(topic, '    ')}\n{rest}\n"


def config(*parts, **named):
    return parse_config(config_text(*parts, **named), "shop.yaml")


def sketch(*parts, **named):
    return config(*parts, **named).sketches["s"]


def refusal(*parts, **named):
    with pytest.raises(UsageError) as caught:
        config(*parts, **named)
    return str(caught.value)
