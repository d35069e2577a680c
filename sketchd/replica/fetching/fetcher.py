"""Keeps the reader at the offsets that the shards want, and feeds them what it reads."""

import logging

from sketchd.counting.metadata import ClusterMetadata, PartitionId
from sketchd.counting.partition import limit_buffers
from sketchd.decoding.rows import Unavailable
from sketchd.replica.assignment import Assignment
from sketchd.replica.fetching.backlogs import BacklogRoundRobin
from sketchd.replica.fetching.topic_ids import TopicIdCheck
from sketchd.replica.fetching.truncation import TruncationCheck, note_epochs
from sketchd.replica.input_topics import InputTopics
from sketchd.replica.interfaces import MetadataSource, PartitionReader, Run
from sketchd.replica.lost_input import LostInput
from sketchd.runtime import Time

log = logging.getLogger(__name__)

_POLL = 0.1
_POLL_WHILE_PAUSED = 0.02
_REGISTRY_RETRY = 2.0


class Fetcher:
    def __init__(
        self,
        time: Time,
        reader: PartitionReader,
        source: MetadataSource,
        topics: InputTopics,
        assignment: Assignment,
        lost_input: LostInput,
    ) -> None:
        self._time, self._reader, self._topics = time, reader, topics
        self._assignment, self._lost_input = assignment, lost_input
        self._failed_at: dict[PartitionId, float] = {}
        self._out_of_range: set[PartitionId] = set()
        self._reads: dict[PartitionId, TruncationCheck] = {}
        self._paused_until: dict[str, float] = {}  # topics whose schema registry is away
        self._topic_ids = TopicIdCheck(source, time)
        self._backlogs = BacklogRoundRobin()

    @property
    def waiting_for(self) -> str | None:
        return "the schema registry" if self._paused_until else None

    def observe(self, metadata: ClusterMetadata) -> None:
        self._reader.expect(
            {(n, p): end for n, topic in metadata.topics.items() for p, end in topic.high.items()}
        )

    def poll(self) -> None:
        self._seek()
        paused = any(shard.paused for shard in self._assignment.encoders)
        began = self._time.monotonic()
        runs = self._reader.poll(_POLL_WHILE_PAUSED if paused else _POLL)
        heard, there = {run.topic for run in runs}, self._topics.latest.topics
        # To ask about a topic that is out of sight may be refused, and that would confirm no other.
        known = {name: topic for name, topic in self._topics.known.items() if name in there or name in heard}
        unconfirmed = self._topic_ids.unconfirmed(heard, began, known)
        for run in runs:
            if run.topic in unconfirmed:
                self._failed_at[run.topic, run.partition] = self._time.monotonic()
            elif not self._is_paused(run.topic):
                self._feed(run)
        limit_buffers(self._assignment.partitions.values())
        for tp, out_of_range in self._reader.take_failures().items():
            self._failed_at[tp] = self._time.monotonic()
            if out_of_range:
                self._out_of_range.add(tp)

    def _feed(self, run: Run) -> None:
        tp = run.topic, run.partition
        partition = self._assignment.partitions[tp]
        shards = partition.shards.values()
        if further_back := self._reads[tp].retry(shards, run.records):
            self._read(tp, further_back)
            return
        self._lost_input.check_epochs(run)
        try:
            partition.feed(run.records, run.start, run.end, self._time.wall(), self._topics.known[run.topic])
        except Unavailable as error:
            if run.topic not in self._paused_until:
                log.warning("pausing %s, and trying again: %s", run.topic, error)
            self._paused_until[run.topic] = self._time.monotonic() + _REGISTRY_RETRY
        else:
            note_epochs(shards, run.records, run.end)
            if len(run.records) and run.topic in self._paused_until:
                del self._paused_until[run.topic]
                log.info("reading %s again", run.topic)

    def _is_paused(self, topic: str) -> bool:
        return topic in self._paused_until and self._time.monotonic() < self._paused_until[topic]

    def _seek(self) -> None:
        reader, known = self._reader, self._topics.known
        wanted = self._wanted()
        long = {tp: at for tp, at in wanted.items() if reader.is_long(tp, known[tp[0]].high[tp[1]] - at)}
        for tp in self._backlogs.waiting(long, self._time.monotonic()):
            del wanted[tp]
        for tp in [tp for tp in reader.positions if tp not in wanted]:
            reader.stop(*tp)
        for tp, offset in wanted.items():
            position, topic = reader.positions.get(tp), known[tp[0]]
            low, high = topic.low[tp[1]], topic.high[tp[1]]
            if position is None or not self._reads[tp].goes_on(position, offset, high):
                shards = self._assignment.partitions[tp].shards.values()
                self._read(tp, TruncationCheck.before(offset, low, high, shards))

    def _read(self, tp: PartitionId, check: TruncationCheck) -> None:
        self._reads[tp] = check
        self._reader.read_from(*tp, check.start)

    def _wanted(self) -> dict[PartitionId, int]:
        """Where to read each partition that can be read."""
        wanted = {}
        for tp, partition in self._assignment.partitions.items():
            if not self._topics.is_readable(tp):
                continue
            # After a failed read, only later metadata can tell whether the offset is still there.
            if tp in self._failed_at and self._topics.latest.at > self._failed_at[tp]:
                del self._failed_at[tp]
                if tp in self._out_of_range:
                    self._out_of_range.remove(tp)
                    self._lost_input.check_range(tp)
            held = tp in self._failed_at or self._is_paused(tp[0])
            end = self._topics.known[tp[0]].high[tp[1]]
            if not held and (offset := partition.wanted_offset(end)) is not None:
                wanted[tp] = offset
        return wanted
