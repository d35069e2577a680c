"""Whether a cluster is new enough to keep snapshots, and has the group protocol that is asked for.

Before Kafka 2.5 (KIP-447), offsets in a transaction do not say which member sent them. The client then leaves
that out without a word, and a replica that has lost its partitions could overwrite its successor's state.
"""

import logging
import re

from confluent_kafka import KafkaException, TopicCollection

from sketchd.counting.metadata import NO_TOPIC_ID
from sketchd.errors import UsageError
from sketchd.kafka.cluster import Cluster
from sketchd.kafka.problems import OLDEST_BROKER, Refused, error_of

_TIMEOUT = 5.0
_TXN_OFFSET_COMMIT, _WITH_MEMBER = 28, 3  # an API's key, and a version of it
_CONSUMER_GROUP_HEARTBEAT = 68


class _VersionLog(logging.Handler):
    """librdkafka tells a broker's API versions only to its log."""

    def __init__(self) -> None:
        super().__init__()
        self.newest: dict[int, int] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if found := re.search(r"ApiKey .*\((\d+)\) Versions \d+\.\.(\d+)", record.getMessage()):
            self.newest[int(found[1])] = int(found[2])


def require_topic_id(name: str, topic_id: str) -> None:
    if topic_id in NO_TOPIC_ID:
        raise UsageError(
            f"the cluster gives no id for the topic {name}, and `match` needs ids to tell a topic from "
            "an earlier one of its name; use Kafka 2.8 or later, or name each topic"
        )


def require_new_enough(cluster: Cluster, topic: str) -> None:
    """Asks one broker about a topic, which need not exist. Raises Refused, or Unreachable."""
    versions, logger = _VersionLog(), logging.Logger("versions")
    logger.addHandler(versions)
    admin = cluster.traced_admin("feature", logger)
    try:
        admin.describe_topics(TopicCollection([topic]), request_timeout=_TIMEOUT)[topic].result()
    except KafkaException as error:
        if error_of(error).code() < 0:  # the client's own error, and not a broker's answer
            raise cluster.unanswered(error) from None
    admin.poll(0)
    if versions.newest and versions.newest.get(_TXN_OFFSET_COMMIT, -1) < _WITH_MEMBER:
        raise Refused(
            f"the broker at {cluster.address} is too old to keep one replica from overwriting another's "
            f"snapshots; sketchd needs Kafka {OLDEST_BROKER} or newer, or snapshots.directory"
        )
    # Here too the client says nothing: it just never joins.
    new_protocol = str(cluster.properties.get("group.protocol")).lower() == "consumer"
    if new_protocol and versions.newest and _CONSUMER_GROUP_HEARTBEAT not in versions.newest:
        raise Refused(
            f"the broker at {cluster.address} is too old for group.protocol: consumer, which came with "
            "Kafka 4.0; remove that property"
        )
