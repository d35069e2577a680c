"""This instance's place in the consumer group, which says what partitions it owns."""

import logging
import sys
import time
from collections.abc import Iterable
from functools import partial
from typing import Literal

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from sketchd.config import Config
from sketchd.config.matching import publisher_partition
from sketchd.counting.metadata import ClusterMetadata
from sketchd.errors import SketchdError
from sketchd.kafka import problems
from sketchd.kafka.cluster import Cluster, Properties, discard, replacement
from sketchd.replica.interfaces import MetadataSource, RebalanceListener

log = logging.getLogger(__name__)

_POLL_EVERY = 0.04  # seconds. At full load the loop comes round ten times as often
_CONFIRM_EVERY = 1.0  # that we are a member. The client answers from another thread, while all of ours wait
_REPLACE_AFTER = 45.0  # seconds outside the group. A rebalance that waits for a handover takes less
_DEFAULTS = {
    "group.protocol": "classic",
    "max.poll.interval.ms": 120_000,
}
# Under the `consumer` protocol these are the broker's to set.
_CLASSIC = {
    "partition.assignment.strategy": "cooperative-sticky",
    "session.timeout.ms": 7000,
    "heartbeat.interval.ms": 500,
}
# Seconds. A coordinator that has failed is replaced by then. One that does not hear a member leave keeps its
# partitions from the others for a whole session timeout.
_SETTLE = 15.0
_TIMED_OUT = "Timed out ConsumerGroupHeartbeatRequest"
_BY_SYSLOG_LEVEL = (
    *[logging.CRITICAL] * 3,
    logging.ERROR,
    logging.WARNING,
    logging.INFO,
    logging.INFO,
    logging.DEBUG,
)


def member_defaults(cluster: Cluster) -> Properties:
    classic = cluster.properties.get("group.protocol", "classic") == "classic"
    return _DEFAULTS | (_CLASSIC if classic else {})


def subscription(config: Config, matched: Iterable[Iterable[str]] = ()) -> list[str]:
    """By name, as the client's own patterns are not RE2's, and know nothing of the topics to leave out."""
    electing = [publisher_partition(config)[0]] if config.matching else []
    return sorted({*config.named_topics, *electing}.union(*matched))


class HeartbeatWatch(logging.Logger):
    """The member's log under the `consumer` protocol, which alone shows that a heartbeat has timed out.

    The broker names new partitions once, in the reply to a heartbeat. If that comes too late, librdkafka 2.16
    does not ask again, and nobody reads them. Lines up to the syslog level `shown` go on to the usual log.
    """

    def __init__(self, shown: int) -> None:
        super().__init__("librdkafka")
        self._shown = _BY_SYSLOG_LEVEL[max(0, min(shown, 7))]
        self._timed_out_at: float | None = None

    def handle(self, record: logging.LogRecord) -> None:
        if _TIMED_OUT in record.getMessage():
            self._timed_out_at = time.monotonic()
        usual = logging.getLogger(self.name)
        if record.levelno >= self._shown and usual.isEnabledFor(record.levelno):
            usual.handle(record)

    def is_time_to_rejoin(self, latest: ClusterMetadata | None) -> bool:
        """Whether a reply was missed, and the cluster has answered well after that."""
        return (
            self._timed_out_at is not None and latest is not None and latest.at > self._timed_out_at + _SETTLE
        )

    def forget(self) -> None:
        self._timed_out_at = None


class GroupMember:
    """This consumer only holds the membership. Its partitions stay paused, and a Reader fetches them."""

    def __init__(self, cluster: Cluster, config: Config, source: MetadataSource | None = None) -> None:
        self._cluster, self._name, self._config, self._source = cluster, config.name, config, source
        self._topics = self._wanted()
        settings = {**member_defaults(cluster), **cluster.properties}
        strategy = settings.get("partition.assignment.strategy")
        self._is_eager = strategy is not None and "cooperative" not in strategy
        self._heartbeats = (
            HeartbeatWatch(cluster.log_level) if settings["group.protocol"] != "classic" else None
        )
        self._listener: RebalanceListener | None = None
        self._failure: Exception | None = None
        self._refusal: str | None = None
        self._due = self._member_until = 0.0
        self.problem: str | None = f"a place in the group {self._name}"
        self._consumer = self._join()

    def _join(self) -> Consumer:
        self._replace_at = time.monotonic() + _REPLACE_AFTER
        fixed = {"group.id": self._name, "auto.offset.reset": "latest"}
        consumer = self._cluster.consumer(
            fixed, member_defaults(self._cluster), member=True, logger=self._heartbeats
        )
        self._subscribe(consumer)
        return consumer

    def _wanted(self) -> list[str]:
        latest = self._source.latest if self._source else None
        return subscription(self._config, latest.matched.values() if latest else ())

    def _subscribe(self, consumer: Consumer) -> None:
        consumer.subscribe(
            self._topics,
            on_assign=self._on_assign,
            on_revoke=partial(self._tell, "revoked"),
            on_lost=self._on_lost,
        )

    def _on_lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        """The client calls a deleted topic's partitions lost. Nobody can read them again, so while we are
        a member their shards are handed over. If we are wrong about that, the fence refuses them.
        """
        hand_over = (
            self._config.matching and self._listener and consumer is self._consumer and self._is_member()
        )
        if self._heartbeats and not self._config.matching:
            self._heartbeats.forget()  # we are out of the group, and so join anew anyway
        self._tell("revoked" if hand_over else "lost", consumer, partitions)

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        # Only what is assigned already can be paused.
        (consumer.assign if self._is_eager else consumer.incremental_assign)(partitions)
        consumer.pause(partitions)
        self._tell("assigned", consumer, partitions)

    def _tell(
        self,
        event: Literal["assigned", "revoked", "lost"],
        consumer: Consumer,
        partitions: list[TopicPartition],
    ) -> None:
        try:
            if self._listener and consumer is self._consumer:
                getattr(self._listener, event)([(tp.topic, tp.partition) for tp in partitions])
        except Exception as error:  # raised through the client, it would leave the rebalance half done
            self._failure, self._listener = error, None

    def poll(self, listener: RebalanceListener) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due, self._listener = now + _POLL_EVERY, listener
        if self._config.matching and (wanted := self._wanted()) != self._topics:
            self._topics = wanted
            self._subscribe(self._consumer)
        try:
            errors = [message.error() for message in self._consumer.consume(100, 0)]
        except KafkaException as error:
            errors = [problems.error_of(error)]
        for error_met in filter(None, errors):
            self._note(error_met)
        if self._failure:
            raise self._failure
        if self.problem is None and now < self._member_until:
            return
        if self._is_member():
            self._member_until = now + _CONFIRM_EVERY
            self.problem, self._refusal, self._replace_at = None, None, now + _REPLACE_AFTER
            self._recover_assignment()
            return
        self.problem = f"a place in the group {self._name}" + (f": {self._refusal}" if self._refusal else "")
        if now >= self._replace_at and not self._consumer.assignment() and (new := replacement(self._join)):
            old, self._consumer = self._consumer, new
            discard(old.close)

    def _recover_assignment(self) -> None:
        """Only a member that joins is told its whole assignment. Leaving hands our partitions over."""
        latest = self._source.latest if self._source else None
        if self._heartbeats and self._heartbeats.is_time_to_rejoin(latest):
            log.warning(
                "a heartbeat to the group %s timed out, which can hide new partitions: joining anew",
                self._name,
            )
            self._heartbeats.forget()
            self._consumer.unsubscribe()
            self._subscribe(self._consumer)

    def _note(self, error: KafkaError) -> None:
        if "fenced" in error.str().lower() and problems.is_fatal(error):
            raise SketchdError(
                f"another member of the group {self._name} has taken our group.instance.id, "
                f'"{self._cluster.properties.get("group.instance.id")}": each replica needs one of its own'
            )
        if problems.is_fatal(error):
            raise SketchdError(f"cannot stay in the group {self._name}: {problems.explained(error)}")
        # A missing topic is reported from the metadata.
        if error.code() not in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_PARTITION):
            self._refusal = problems.explained(error)
            self._cluster.note(f"take part in the group {self._name}", error)

    def _is_member(self) -> bool:
        """No callback tells a member that has no partitions. Its generation does, which follows a tag."""
        metadata = self._consumer.consumer_group_metadata()
        generation = int.from_bytes(metadata.partition(b":")[2][:4], sys.byteorder, signed=True)
        return generation > 0 and bool(self._consumer.memberid())

    def group_metadata(self) -> object:
        return self._consumer.consumer_group_metadata()

    def close(self) -> None:
        self._listener = None
        self._consumer.close()
