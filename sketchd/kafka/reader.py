"""Reads committed records of chosen partitions from chosen offsets. It joins no group and commits nothing."""

import logging
import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import groupby
from operator import countOf
from typing import Any

from confluent_kafka import KafkaError, Message, TopicPartition

from sketchd.counting.metadata import PartitionId
from sketchd.decoding.records import Needs
from sketchd.kafka.cluster import Cluster, Properties, discard, replacement
from sketchd.kafka.messages import Messages
from sketchd.replica.fetching.backlogs import AT_ONCE
from sketchd.replica.interfaces import Run

log = logging.getLogger(__name__)

BATCH_RECORDS = 12_000
_STEP = 1000  # records of one call to the client: few enough to be sorted while they are in cache
_BATCH_BYTES = 4 << 20
_LONG_BACKLOG = 8  # batches
_PARTITION_BYTES = 256 << 10
# Seconds. At the end of what is committed, an open transaction is the likely cause.
_PATIENCE, _PATIENCE_AT_END = 20.0, 300.0
_TUNING: Properties = {
    # The defaults hold a fast reader back, and queue far more than it needs.
    "fetch.queue.backoff.ms": 1,
    "queued.min.messages": 20_000,
    "queued.max.messages.kbytes": 16_384,
    "max.partition.fetch.bytes": _PARTITION_BYTES,
    "fetch.max.bytes": (AT_ONCE + 2) * _PARTITION_BYTES,
    # A partition that is newly read waits for the fetch under way.
    "fetch.wait.max.ms": 200,
    "fetch.error.backoff.ms": 200,
}


class Reader:
    def __init__(
        self,
        cluster: Cluster,
        group: str = "sketchd",
        tuning: Properties | None = None,
        needs: Callable[[str], Needs] = lambda topic: Needs(),
    ) -> None:
        """`needs` tells, for a topic, what will be asked of its records."""
        self._cluster, self._needs = cluster, needs
        # An offset out of range must be an error: by default the client jumps without a word.
        fixed = {"group.id": group, "auto.offset.reset": "error", "enable.partition.eof": True}
        self._connect = partial(cluster.consumer, fixed, {**_TUNING, **(tuning or {})})
        self._consumer = self._connect()
        self._stuck: dict[PartitionId, tuple[int, float]] = {}  # at which offset, and since when
        self._tries: tuple[tuple[PartitionId, int] | None, int] = None, 0
        self._batch = 20
        self._batches: dict[str, int] = {}  # by topic: the records that make one
        self._at_end: set[PartitionId] = set()
        # Messages beyond `positions`, and the offset that they reach. The latest partition comes last.
        self._gathered: dict[PartitionId, tuple[Messages, int]] = {}
        self.positions: dict[PartitionId, int] = {}
        """The next offset of each partition that is being read."""
        self.failed: dict[PartitionId, KafkaError] = {}
        """Partitions that were stopped by an error. The caller takes them out."""

    def read_from(self, topic: str, partition: int, offset: int) -> None:
        # Assigning anew also works where a seek fails, and voids whatever was fetched before.
        self.stop(topic, partition)
        self._consumer.incremental_assign([TopicPartition(topic, partition, offset)])
        self.positions[topic, partition] = offset
        self._batches.setdefault(topic, BATCH_RECORDS)

    def stop(self, topic: str, partition: int) -> None:
        self._gathered.pop((topic, partition), None)
        self._at_end.discard((topic, partition))
        if self.positions.pop((topic, partition), None) is not None:
            self._consumer.incremental_unassign([TopicPartition(topic, partition)])

    def expect(self, ends: Mapping[PartitionId, int]) -> None:
        """These partitions reach so far. A client that gives nothing of one for too long is replaced.

        Then no partition is being read, until the caller asks for it again.
        """
        now, before = time.monotonic(), self._stuck
        short = {tp: at for tp, at in self.positions.items() if at < ends.get(tp, at)}
        self._stuck = {
            tp: before[tp] if tp in before and before[tp][0] == at else (at, now) for tp, at in short.items()
        }
        for tp, (at, since) in self._stuck.items():
            # Skipping aborted records shows no progress, so each try from one offset gets twice as long.
            tries = self._tries[1] if self._tries[0] == (tp, at) else 0
            if now - since > (_PATIENCE_AT_END if tp in self._at_end else _PATIENCE * 2**tries):
                log.info("%s partition %d gives nothing from offset %d: connecting anew", *tp, at)
                self._tries, self._stuck = ((tp, at), tries + 1), {}
                self._reconnect()
                return

    def _reconnect(self) -> None:
        if consumer := replacement(self._connect):
            discard(self._consumer.close)
            self._consumer, self.positions, self._gathered, self._at_end = consumer, {}, {}, set()

    def take_failures(self) -> dict[PartitionId, bool]:
        failed, self.failed = self.failed, {}
        out_of_range = {tp: error.code() == KafkaError._AUTO_OFFSET_RESET for tp, error in failed.items()}
        for tp, error in failed.items():
            if not out_of_range[tp]:  # the caller says what was lost
                self._cluster.note(f"read the topic {tp[0]}", error)
        return out_of_range

    def is_long(self, tp: PartitionId, backlog: int) -> bool:
        """Whether so many records take a while. Those behind an open transaction take no time."""
        return backlog > _LONG_BACKLOG * self._batches.get(tp[0], BATCH_RECORDS) and tp not in self._at_end

    def poll(self, timeout: float, prompt: bool = False) -> list[Run]:
        """Waits for a full batch; or, if `prompt`, for the first record. Gives one run for a partition.

        A run costs as much as some 300 records, however short. So while records are plenty, the partition
        that was being read when the batch filled up waits for the rest of its fetch.
        """
        deadline, runs = time.monotonic() + timeout, list[Run]()
        count, plenty = sum(len(messages) for messages, _ in self._gathered.values()), True
        while plenty and count < self._batch:
            asked = 1 if prompt and not count else min(_STEP, self._batch)
            wait = 0 if prompt and count else max(0, deadline - time.monotonic())
            messages: list[Any] = self._consumer.consume(asked, wait)
            self._sort(messages, runs)
            count, plenty = count + len(messages), len(messages) == asked
        partitions = list(self._gathered)
        return runs + list(map(self._run, partitions[:-1] if plenty and len(partitions) > 1 else partitions))

    def _sort(self, messages: list[Any], runs: list[Run]) -> None:
        if not any(map(Message.error, messages)):
            self._take(messages)
            return
        for are_events, part in groupby(messages, lambda message: message.error() is not None):
            if are_events:
                for event in part:
                    self._handle(event, runs)
            else:
                self._take(list(part))

    def _take(self, messages: list[Any]) -> None:
        for of_topic in _runs_of(Message.topic, messages) if len(self._batches) > 1 else [messages]:
            for part in _runs_of(Message.partition, of_topic):
                self._gather((part[0].topic(), part[0].partition()), part, part[-1].offset() + 1)

    def _handle(self, event: Any, runs: list[Run]) -> None:
        error, tp = event.error(), (event.topic(), event.partition())
        if error.code() == KafkaError._PARTITION_EOF:
            self._gather(tp, [], event.offset())
            self._at_end.add(tp)
        elif tp in self.positions:
            if tp in self._gathered:
                runs.append(self._run(tp))
            self.stop(*tp)
            self.failed[tp] = error
        # The group is only a name here, so what the broker thinks of it does not matter.
        elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
            self._cluster.note("read from Kafka", error)

    def _gather(self, tp: Any, messages: list[Any], end: int) -> None:
        gathered, reached = self._gathered.get(tp) or (
            Messages(tp[1], self._needs(tp[0])),
            self.positions.get(tp, end),
        )
        if end > reached:
            gathered.extend(messages)
            self._gathered.pop(tp, None)
            self._gathered[tp] = gathered, end
            if messages:
                self._at_end.discard(tp)
                size = 1 + gathered.bulk().size // len(gathered)
                self._batch = self._batches[tp[0]] = max(1, min(BATCH_RECORDS, _BATCH_BYTES // size))

    def _run(self, tp: PartitionId) -> Run:
        start = self.positions[tp]
        messages, self.positions[tp] = self._gathered.pop(tp)
        return Run(*tp, messages, start, self.positions[tp])

    def close(self) -> None:
        self._consumer.close()


def _runs_of(key: Callable[[Any], object], messages: list[Any]) -> list[list[Any]]:
    """Mostly there is one, which is quicker to confirm than to build."""
    if (
        messages
        and (first := key(messages[0])) == key(messages[-1])
        and countOf(map(key, messages), first) == len(messages)
    ):
        return [messages]
    return [list(run) for _, run in groupby(messages, key)]
