"""The `kafka` section: librdkafka's properties, but for those that exactly-once rests on."""

import re

from sketchd.config.node import Node, quote, suggestion

_NO = ("false", "f", "0")
_OFFSETS = "offsets are committed with the snapshot that they belong to"
_START = "a silent jump would lose or repeat records; a topic's start: says where a new sketch begins"

# The values that may be given, and why no other may.
_RESERVED: dict[str, tuple[tuple[str, ...], str]] = {
    "enable.auto.commit": (_NO, _OFFSETS),
    "auto.commit.enable": (_NO, _OFFSETS),
    "enable.auto.offset.store": (_NO, _OFFSETS),
    "isolation.level": (("read_committed",), "records of aborted transactions would be counted"),
    "transactional.id": ((), "each process needs an id of its own, which sketchd makes from the name"),
    "enable.idempotence": (("true", "t", "1"), "transactions need it"),
    "acks": (("all", "-1"), "a snapshot could be lost after its offsets were committed"),
    "request.required.acks": (("all", "-1"), "a snapshot could be lost after its offsets were committed"),
    "auto.offset.reset": (("error",), _START),
}
_SECRET = re.compile(r"password|passphrase|secret|key\.pem|jaas|oauthbearer\.config|user\.info")
_COMMON = (
    "bootstrap.servers",
    "client.id",
    "client.rack",
    "group.instance.id",
    "group.protocol",
    "sasl.mechanism",
    "sasl.password",
    "sasl.username",
    "security.protocol",
    "session.timeout.ms",
    "ssl.ca.location",
    "ssl.certificate.location",
    "ssl.key.location",
    "ssl.key.password",
)
_FILES = ("ssl.certificate.location", "ssl.key.location", "ssl.keystore.location", "ssl.crl.location")
_LAST = "the.property.after.the.last"


def read_kafka(node: Node, name: str) -> dict[str, str]:
    properties = {}
    for key, value in node.entries().items():
        if not re.fullmatch(r"[\w.-]+", key):
            node.only(_COMMON, "property")
        if isinstance(value.value, dict):
            value.fail(f'properties are not nested; write each on its own line, as in "{key}.NAME: VALUE"')
        text = ",".join(item.text() for item in value.items()) if value else value.text()
        _check_reserved(key, text, value, name)
        _check_with_librdkafka(key, text, value)
        if key in _FILES:
            text = str(value.file())
        elif key == "ssl.ca.location" and text not in ("probe", ""):
            text = str(value.location() if value.location().is_dir() else value.file())
        properties[key] = text
    if not (properties.get("bootstrap.servers") or properties.get("metadata.broker.list")):
        node.fail('"bootstrap.servers" is missing or empty; add it, as in bootstrap.servers: localhost:9092')
    return properties


def is_secret(key: str) -> bool:
    return bool(_SECRET.search(key))


def _check_reserved(key: str, text: str, node: Node, name: str) -> None:
    if key == "group.id" and text != name:
        node.fail(f'the consumer group is the config\'s name, "{name}"; remove this, or change the name')
    allowed, reason = _RESERVED.get(key.removeprefix("topic."), ((text.lower(),), ""))
    if text.lower() not in allowed:
        node.fail(f"{quote(text)} would break exactly-once counting: {reason}. Remove this property")


def _check_with_librdkafka(key: str, text: str, node: Node) -> None:
    """Properties are set in order, so an unknown one at the end stops the client before it starts."""
    from confluent_kafka import KafkaException, Producer

    try:
        Producer({key: text, _LAST: ""})
    except KafkaException as error:
        problem = error.args[0].str()
        if _LAST in problem:
            return
        if problem.startswith("No such configuration property"):
            node.fail(f'librdkafka has no property "{key}"{suggestion(key, _COMMON)}')
        node.fail(problem.replace(text, "***") if text and is_secret(key) else problem)
    except (TypeError, ValueError, AttributeError):
        node.fail("this cannot be set from a config file, or holds a character that is not text")
