"""Whether `run` would start with this config. No topic or record is made, and no live group is joined."""

import os
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AclOperation, ResourceType

from sketchd.config import Config, RegistryConfig, TopicConfig, matching
from sketchd.decoding.registry import Registry, UnknownSchema
from sketchd.errors import SketchdError
from sketchd.kafka import group_offsets, problems, topics
from sketchd.kafka.checks import clients, compaction, group, host, snapshots
from sketchd.kafka.checks.finding import Finding, in_turn, warning
from sketchd.kafka.cluster import Cluster
from sketchd.kafka.membership import subscription
from sketchd.kafka.tap import absent
from sketchd.kafka.versions import require_new_enough, require_topic_id

_TIMEOUT = 10.0


def preflight(config: Config) -> tuple[list[Finding], dict[str, int]]:
    """The findings, and the partitions of each input topic that is there."""
    checks = _ClusterChecks(config)
    findings = list(checks.findings())
    for registry in dict.fromkeys(
        topic.registry for topic in config.topics.values() if _uses_registry(topic)
    ):
        if registry:
            findings += in_turn(partial(_registry, registry))
    if path := config.snapshots.directory:
        stored = [partial(snapshots.stored_state, config)] * os.path.isdir(path)
        findings += in_turn(partial(host.directory, path), *stored)
    findings += in_turn(partial(host.listen_address, config.http))
    return findings, checks.partitions


class _ClusterChecks:
    def __init__(self, config: Config) -> None:
        self._config, self._cluster = config, Cluster(config.kafka)
        self._brokers = 0
        self._broker_settings: dict[str, str] = {}
        self._replicas: dict[str, int] = {}  # of our own topics that exist
        self._matched: dict[str, list[str]] = {}
        self.partitions: dict[str, int] = {}

    def findings(self) -> Iterator[Finding]:
        config, cluster = self._config, self._cluster
        yield from in_turn(self._connection)
        if not self._brokers:
            return
        for name in config.named_topics:
            changes = [partial(self._change_topic, name)] * bool(config.topics[name].envelope)
            yield from in_turn(partial(self._input_topic, name), *changes)
        for entry in config.matching:
            yield from in_turn(partial(self._matched_topics, entry))
            for name in self._matched.get(entry.name, ()) if entry.envelope else ():
                yield from in_turn(partial(self._change_topic, name))
        for name in topics.own_topics(config):
            if name == config.snapshots.topic:
                yield from self._snapshot_topic(name)
            else:
                yield from in_turn(partial(self._own_topic, name))
        if config.results.enabled:
            yield from in_turn(partial(clients.idempotent_writes, cluster))
        if config.snapshots.topic:
            # A consumer asks to join only when its topics are there.
            joining = [partial(group.settings, cluster, config, self._broker_settings)]
            there = self.partitions.keys() | self._replicas.keys()
            yield from in_turn(self._group, *joining * there.issuperset(subscription(config)))
            yield from in_turn(partial(clients.transactions, cluster, config.name))

    def _connection(self) -> str:
        cluster = self._cluster
        try:
            nodes = list(cluster.admin.list_topics(timeout=_TIMEOUT / 2).brokers)
        except KafkaException as error:
            raise cluster.unanswered(error) from None
        if not nodes:
            raise SketchdError(f"the cluster at {cluster.address} answers, but has no broker in service")
        if self._config.snapshots.topic:
            require_new_enough(cluster, self._config.snapshots.topic)
            # This takes an ACL that `run` does not need, so every check can do without.
            with suppress(SketchdError):
                self._broker_settings = topics.settings_of(cluster, ResourceType.BROKER, str(nodes[0]))
        count = self._brokers = len(nodes)
        return f"connected to {cluster.address}, a cluster of {count} broker{'s' * (count != 1)}"

    def _input_topic(self, name: str) -> str:
        topic = _described(self._cluster, name, AclOperation.READ)
        if topic is None:
            raise SketchdError(absent(self._cluster, name))
        self.partitions[name] = len(topic.partitions)
        return f"the topic {name} can be read"

    def _change_topic(self, name: str) -> str | Finding:
        _, problem = compaction.look_at(self._cluster, name)
        return warning(problem) if problem else f"the topic {name} is not compacted, so it keeps every change"

    def _matched_topics(self, entry: TopicConfig) -> str | Finding:
        existing = self._cluster.topic_names(_TIMEOUT)
        names, partitions = matching.matched(self._config, existing)[entry.name], 0
        for name in names:
            if topic := _described(self._cluster, name, AclOperation.READ):
                require_topic_id(name, str(topic.topic_id))
                partitions += len(topic.partitions)
        self._matched[entry.name], self.partitions[entry.name] = names, max(1, partitions)
        left_out = matching.left_out(self._config, existing).items()
        but = "".join(f"; {n} is left out, as {why}" for n, why in left_out if matching.matches(entry, n))
        if not names:
            return warning(f"{entry.name} matches no topic yet, of those that the ACLs let it see{but}")
        return f"{entry.name} matches {', '.join(names)}, which can be read{but}"

    def _own_topic(self, name: str) -> str | Finding:
        config, cluster = self._config, self._cluster
        read = name in (config.snapshots.topic, config.results.topic)
        topic = _described(cluster, name, AclOperation.WRITE, *[AclOperation.READ] * read)
        if topic is None:
            if refused := topics.create(cluster, config, name, dry_run=True):
                without = "; ".join(f"{setting}: {outcome}" for setting, outcome in refused.items())
                return warning(f"the topic {name} can be created, but the cluster refuses {without}")
            return f"the topic {name} can be created; its other ACLs can be checked once it is there"
        if name == config.snapshots.topic:
            topics.check_snapshot_topic(cluster, name)
        self._replicas[name] = len(topic.partitions[0].replicas)
        return f"the topic {name} can be {'read and ' * read}written"

    def _snapshot_topic(self, name: str) -> Iterator[Finding]:
        (usable,) = in_turn(partial(self._own_topic, name))
        yield usable
        if usable.passed:
            yield from in_turn(partial(self._snapshot_replicas, name))
            yield from in_turn(partial(self._snapshot_size, name))
            if name in self._replicas:
                yield from in_turn(partial(snapshots.stored_state, self._config))

    def _settings(self, name: str) -> dict[str, str]:
        """Those that one of our topics has, or would get from the broker."""
        if name in self._replicas:
            return topics.settings_of(self._cluster, ResourceType.TOPIC, name)
        return self._broker_settings | {
            "max.message.bytes": self._broker_settings.get("message.max.bytes", "")
        }

    def _snapshot_replicas(self, name: str) -> str | Finding:
        settings = self._settings(name)
        replicas = self._replicas.get(name, self._config.snapshots.replication_factor)
        if replicas < 0:
            replicas = int(settings.get("default.replication.factor", 1 if self._brokers == 1 else 0))
        in_sync = int(settings.get("min.insync.replicas", 1))
        return snapshots.replication(name, replicas or None, in_sync, self._brokers, name in self._replicas)

    def _snapshot_size(self, name: str) -> str:
        return snapshots.record_size(
            self._config, self.partitions, self._settings(name).get("max.message.bytes")
        )

    def _group(self) -> str:
        name = self._config.name
        if found := group.described(self._cluster, name):
            _require(found.authorized_operations, (AclOperation.READ,), f"the group {name}")
        group_offsets.require_ours(self._cluster, self._config)
        return f"the group {name} can be used"


def _described(cluster: Cluster, name: str, *needed: AclOperation) -> Any:
    asked = cluster.admin.describe_topics(
        TopicCollection([name]), include_authorized_operations=True, request_timeout=_TIMEOUT
    )
    try:
        topic = asked[name].result()
    except KafkaException as error:
        if problems.error_of(error).code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            return None
        raise problems.failure(f"describe the topic {name}", error) from None
    _require(topic.authorized_operations, needed, f"the topic {name}")
    _require_leaders(cluster, name)
    return topic


def _require_leaders(cluster: Cluster, name: str) -> None:
    """Asks for watermarks, as `run` does before it reads. An election gets a moment to end."""
    deadline = time.monotonic() + _TIMEOUT / 2
    while topic := cluster.metadata([name]).get(name):
        if not (silent := [number for number in topic.partitions if number not in topic.high]):
            return
        if time.monotonic() > deadline:
            raise SketchdError(f"no leader answers for the partitions {silent} of the topic {name}")
        time.sleep(0.2)


def _require(allowed: Collection[object] | None, needed: tuple[AclOperation, ...], what: str) -> None:
    """Some brokers do not say what is allowed."""
    if missing := [operation.name.title() for operation in needed if allowed and operation not in allowed]:
        raise problems.Refused(f"not authorized: the ACL to {' and '.join(missing)} {what} is missing")


def _uses_registry(topic: TopicConfig) -> bool:
    return bool({topic.value.format, topic.key.format} & {"avro", "protobuf"})


def _registry(registry: RegistryConfig) -> str:
    """To be told that a schema is unknown is to have reached the registry, and logged in."""
    with suppress(UnknownSchema):
        Registry(registry).schema(2**31 - 1, float("inf"))
    return f"the schema registry at {registry.url} answers"
