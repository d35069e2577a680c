"""Clients for one Kafka cluster, and what they report of its health.

Nothing may call `describe_cluster`. A cluster that has given up all its brokers, as after a stall, lists
none, and librdkafka 2.16 aborts the process on that answer.
"""

import contextlib
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec

from sketchd.config.kafka import AWS_REGION
from sketchd.counting.metadata import PartitionId, TopicMetadata
from sketchd.errors import SketchdError, UsageError
from sketchd.kafka import problems
from sketchd.kafka.defaults import number, reconciled
from sketchd.kafka.iam import IamLogin

log = logging.getLogger(__name__)

Properties = Mapping[str, Any]
Client = TypeVar("Client")

_REPEAT_AFTER = 30.0
_DEFAULTS: Properties = {
    "client.id": "sketchd",
    # Errors reach `note`. librdkafka's own log would repeat them for each client and attempt.
    "log_level": 2,
    "reconnect.backoff.max.ms": 1000,
    "socket.nagle.disable": True,
    "socket.keepalive.enable": True,
    "allow.auto.create.topics": False,
    # A broker that hangs closes no connection. By default a client would stay with it for minutes.
    "socket.timeout.ms": 10_000,
    "socket.connection.setup.timeout.ms": 10_000,
    "topic.metadata.refresh.interval.ms": 3000,
    "coordinator.query.interval.ms": 3000,
}
# With connections on demand, a request for a broker that is down dials it again at once, without backoff.
_ADMIN_DEFAULTS: Properties = {"enable.sparse.connections": False}
_WATERMARKS = (
    (OffsetSpec.earliest(), IsolationLevel.READ_UNCOMMITTED),
    (OffsetSpec.latest(), IsolationLevel.READ_UNCOMMITTED),
    (OffsetSpec.latest(), IsolationLevel.READ_COMMITTED),
)
_ADDRESSES = ("bootstrap.servers", "metadata.broker.list")
_FORGET_BROKER_AFTER = 30.0
_LONGEST_REQUEST = 15.0
_NOTICE = 5
# Ours to choose for each consumer that is in no group.
_GROUP_PROPERTIES = (
    "group.protocol",
    "group.instance.id",
    "group.remote.assignor",
    "session.timeout.ms",
    "max.poll.interval.ms",
)


class Unreachable(SketchdError):
    pass


class _Layout(NamedTuple):
    id: str
    leaders: Mapping[int, int | None]


class Cluster:
    """`embedded` is librdkafka's mock, which makes topics on demand and cannot describe them."""

    def __init__(self, properties: Properties, embedded: bool = False) -> None:
        self.embedded = embedded
        self.problem: str | None = None
        """The latest error of a connection, until the cluster next answers."""
        self._refused = False
        self._said: dict[object, float] = {}
        self._host = None
        self._lock = threading.Lock()
        self._admin: AdminClient | None = None
        self._retired: list[tuple[float, AdminClient]] = []
        self._brokers: dict[str, float] = {}  # when each address last held a partition that we asked about
        if embedded:
            self._host = Producer({"test.mock.num.brokers": 1, "log_level": 2})
            (broker,) = self._host.list_topics(timeout=10).brokers.values()
            properties = {
                "bootstrap.servers": f"{broker.host}:{broker.port}",
                "allow.auto.create.topics": True,
            }
        self.properties = properties
        self._login = IamLogin(properties[AWS_REGION]) if AWS_REGION in properties else None

    @property
    def address(self) -> str:
        return str(self.properties.get("bootstrap.servers", ""))

    @property
    def log_level(self) -> int:
        """Of librdkafka's log, as the user has it. It is a syslog level: a higher one says more."""
        usual = 7 if "debug" in self.properties else _DEFAULTS["log_level"]
        return int(number(self.properties.get("log_level", usual)))

    def consumer(
        self,
        fixed: Properties,
        defaults: Properties | None = None,
        member: bool = False,
        logger: logging.Logger | None = None,
    ) -> Consumer:
        """The user's properties override `defaults`, and `fixed` overrides them.

        A `logger` gets librdkafka's log, with its notices too.
        """
        given = {
            name: value for name, value in self.properties.items() if member or name not in _GROUP_PROPERTIES
        }
        safe = {
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "isolation.level": "read_committed",
        }
        logged: dict[str, Any] = (
            {"log_level": max(_NOTICE, self.log_level), "logger": logger} if logger else {}
        )
        return self._client(Consumer, {**(defaults or {}), **given, **safe, **fixed, **logged})

    def producer(self, fixed: Properties, defaults: Properties | None = None) -> Producer:
        usual = {"partitioner": "murmur2_random", **(defaults or {})}
        return self._client(Producer, {**usual, **self.properties, "enable.idempotence": True, **fixed})

    @property
    def admin(self) -> AdminClient:
        """Ask for it anew for each request: it is replaced when a broker does not answer it."""
        with self._lock:
            # A client that is dropped never answers the requests that it still has.
            self._retired = [old for old in self._retired if time.monotonic() - old[0] < _LONGEST_REQUEST]
            if self._admin is None:
                self._admin = self._client(AdminClient, {**_ADMIN_DEFAULTS, **self.properties})
            return self._admin

    def _retire(self, admin: AdminClient) -> None:
        """An admin client sends most requests to one broker, and stays with it dead or alive."""
        admin.poll(0)
        with self._lock:
            if admin is self._admin:
                self._admin = None
                self._retired.append((time.monotonic(), admin))

    def traced_admin(self, contexts: str, logger: logging.Logger) -> AdminClient:
        """A new client, with librdkafka's debug lines of these contexts in a log of its own."""
        tracing: dict[str, Any] = {"debug": contexts, "log_level": 7, "logger": logger}
        return self._client(lambda settings: AdminClient(settings | tracing), self.properties)

    def _client(self, kind: Callable[[dict[str, Any]], Client], properties: Properties) -> Client:
        own: object = properties.get("logger")
        logger = own if isinstance(own, logging.Logger) else logging.getLogger("librdkafka")
        reporting = {"error_cb": self._connection_error, "logger": logger}
        defaults = {**_DEFAULTS, "log_level": self.log_level}
        settings = reconciled({**defaults, **properties, **reporting}, self.properties)
        # A client that takes the place of another must not depend on the brokers that the config names.
        for name in settings.keys() & _ADDRESSES:
            settings[name] = ",".join(dict.fromkeys([*settings[name].split(","), *self._brokers]))
        try:
            return kind(self._login.applied_to(settings) if self._login else settings)
        except KafkaException as error:
            raise UsageError(f"the kafka settings cannot be used: {problems.error_of(error).str()}") from None

    def _connection_error(self, error: KafkaError) -> None:
        refused = problems.refusal(error) is not None
        if refused or not (self._refused or error.code() == KafkaError._ALL_BROKERS_DOWN):
            self.problem, self._refused = problems.explained(error), refused
        log.debug("%s", error.str())

    def note(self, doing: str, error: KafkaError) -> None:
        """Log an error that will be tried again, but not every time."""
        key, now = (doing, error.code()), time.monotonic()
        if now - self._said.get(key, -_REPEAT_AFTER) >= _REPEAT_AFTER:
            self._said[key] = now
            log.warning("cannot %s: %s", doing, problems.explained(error))

    def unanswered(self, exception: KafkaException) -> SketchdError:
        """Why a request of `admin` got no answer: Unreachable, or Refused."""
        self.admin.poll(0)
        if self._refused:
            return problems.Refused(f"cannot connect to {self.address}: {self.problem}")
        error = problems.error_of(exception)
        cause = self.problem or problems.explained(error)
        # A listener of another protocol just hangs up, which the client does not report.
        if not self.problem and error.code() in (KafkaError._TIMED_OUT, KafkaError._TRANSPORT):
            protocol = str(self.properties.get("security.protocol", "plaintext")).upper()
            cause = f"no answer in time; check the address, and that security.protocol is {protocol} there"
        return Unreachable(f"cannot reach a broker at {self.address}: {cause}")

    def metadata(self, topics: Collection[str], timeout: float = 5.0) -> dict[str, TopicMetadata]:
        """The topics that exist. Raises Unreachable, or Refused."""
        if not topics:
            return {}
        admin = self.admin
        try:
            layouts = (
                self._mocked(topics, timeout) if self.embedded else self._layouts(admin, topics, timeout)
            )
        except KafkaException as error:
            self._retire(admin)
            raise self.unanswered(error) from None
        low: dict[str, dict[int, int]] = defaultdict(dict)
        high: dict[str, dict[int, int]] = defaultdict(dict)
        open_at: dict[str, dict[int, int]] = defaultdict(dict)
        for (name, partition), (first, end, stable) in self._watermarks(admin, layouts, timeout).items():
            low[name][partition], high[name][partition] = first, end
            if first <= stable < end:
                open_at[name][partition] = stable
        admin.poll(0)
        self.problem, self._refused = None, False
        return {
            name: TopicMetadata(
                layout.id, tuple(sorted(layout.leaders)), low[name], high[name], open_at[name]
            )
            for name, layout in layouts.items()
        }

    def _watermarks(
        self, admin: AdminClient, layouts: Mapping[str, _Layout], timeout: float
    ) -> dict[PartitionId, tuple[int, int, int]]:
        """Each leader is asked on its own, so that one which hangs does not hide what the others say."""
        led: dict[int, list[TopicPartition]] = defaultdict(list)
        for name, layout in layouts.items():
            for partition, leader in layout.leaders.items():
                if leader is not None:
                    led[leader].append(TopicPartition(name, partition))
        asked: dict[TopicPartition, list[Any]] = defaultdict(list)
        for partitions in led.values():
            for spec, isolation in _WATERMARKS:
                for tp, future in admin.list_offsets(
                    dict.fromkeys(partitions, spec), isolation_level=isolation, request_timeout=timeout
                ).items():
                    asked[tp].append(future)
        found = {}
        for tp, futures in asked.items():
            try:
                first, end, stable = (future.result().offset for future in futures)
            except KafkaException as error:
                log.debug("no watermarks for %s partition %d: %s", tp.topic, tp.partition, error)
                self._retire(admin)
            else:
                if 0 <= first <= end:
                    found[tp.topic, tp.partition] = first, end, stable
        return found

    def topic_names(self, timeout: float = 5.0) -> set[str]:
        """Of all that we may describe. Raises Unreachable, or Refused."""
        admin = self.admin
        try:
            return set(admin.list_topics(timeout=timeout).topics)
        except KafkaException as error:
            self._retire(admin)
            raise self.unanswered(error) from None

    def topic_ids(self, topics: Collection[str], timeout: float) -> dict[str, str]:
        """Of those that exist. None at all if the cluster does not answer."""
        if (admin := replacement(lambda: self.admin)) is None:
            return {}
        try:
            return {name: layout.id for name, layout in self._layouts(admin, topics, timeout).items()}
        except (KafkaException, SketchdError) as error:
            log.debug("cannot confirm the ids of the input topics: %s", error)
            self._retire(admin)
            return {}

    def group_members(self, group: str, timeout: float) -> list[Any]:
        """Not for a running daemon: if the coordinator fails now, the process may abort (librdkafka 4605)."""
        admin = self.admin
        try:
            return list(
                admin.describe_consumer_groups([group], request_timeout=timeout)[group].result().members
            )
        except KafkaException as error:
            if problems.error_of(error).code() == KafkaError.GROUP_ID_NOT_FOUND:
                return []
            self._retire(admin)
            raise problems.failure(f"describe the group {group}", error) from None

    def _layouts(self, admin: AdminClient, topics: Collection[str], timeout: float) -> dict[str, _Layout]:
        layouts = {}
        for name, future in admin.describe_topics(
            TopicCollection(list(topics)), request_timeout=timeout
        ).items():
            try:
                topic = future.result()
            except KafkaException as error:
                code = problems.error_of(error).code()
                if code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    raise problems.failure(f"describe the topic {name}", error) from None
                if code not in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.LEADER_NOT_AVAILABLE):
                    raise
            else:
                layouts[name] = _Layout(
                    str(topic.topic_id), {p.id: p.leader and p.leader.id for p in topic.partitions}
                )
                self._remember({(node.host, node.port) for p in topic.partitions for node in p.replicas})
        return layouts

    def _remember(self, brokers: Collection[tuple[str | None, int]]) -> None:
        """One that is down has no host. While all are, none is forgotten."""
        now = time.monotonic()
        if up := [f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in brokers if host]:
            recent = {address: at for address, at in self._brokers.items() if now - at < _FORGET_BROKER_AFTER}
            self._brokers = recent | dict.fromkeys(up, now)

    def _mocked(self, topics: Collection[str], timeout: float) -> dict[str, _Layout]:
        found = {name: self.admin.list_topics(name, timeout).topics[name].partitions for name in topics}
        return {
            name: _Layout("", dict.fromkeys(partitions, 0))
            for name, partitions in found.items()
            if partitions
        }


def discard(close: Callable[[], object]) -> None:
    """End a client that has failed. That may wait on an absent broker, so it gets a thread of its own."""

    def quietly() -> None:
        with contextlib.suppress(KafkaException, RuntimeError):
            close()

    threading.Thread(target=quietly, name="discard", daemon=True).start()


def replacement(make: Callable[[], Client]) -> Client | None:
    """A client for one that has failed. None if it cannot be made now, as while a certificate is renewed."""
    try:
        return make()
    except SketchdError as error:
        log.warning("cannot make a new Kafka client, and will try again: %s", error)
        return None
