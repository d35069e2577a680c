"""The shards of one input partition, which share its records and one decoding of them."""

from collections.abc import Iterable, Mapping

from sketchd.counting.metadata import TopicMetadata
from sketchd.counting.shard import Shard, first_from
from sketchd.decoding import Decoder
from sketchd.decoding.records import Records

# Over all shards of a process, which each hold rows back to update their tables in bulk.
MAX_BUFFERED_BYTES = 24 << 20


class Partition:
    def __init__(
        self, topic: str, shards: Iterable[Shard], decoders: Mapping[str, Decoder], consumed: dict[str, int]
    ) -> None:
        """`decoders` has one for each entry of the config that reads this topic."""
        self.topic = topic
        self.shards = {shard.sketch.name: shard for shard in shards}
        self.decoders = decoders
        self._consumed = consumed
        self._furthest = 0

    def wanted_offset(self, end: int | None = None) -> int | None:
        """Where to read from: the lowest next offset of the shards that are not paused.

        Those at the log's `end` yield to one beyond it: only a read there shows whether the log has shrunk.
        """
        offsets = {shard.next_offset for shard in self.shards.values() if not shard.paused}
        return min(offsets - {end} or offsets, default=None)

    def lowest_offset(self) -> int:
        return min(shard.next_offset for shard in self.shards.values())

    def feed(
        self, records: Records, start: int, end: int, now: int, topic: TopicMetadata | None = None
    ) -> None:
        """These are all the records from offset `start` up to `end`. On `Unavailable`, offer them again."""
        takers = [s for s in self.shards.values() if start <= s.next_offset < end and not s.paused]
        for later, (entry, decoder) in enumerate(self.decoders.items(), 1 - len(self.decoders)):
            if own := [shard for shard in takers if shard.sketch.topic == entry]:
                self._feed(decoder, records, own, end, now, topic)
                for shard in own if later and len(records) else ():
                    shard.leader_epoch = None  # as below

    def _feed(
        self,
        decoder: Decoder,
        records: Records,
        takers: list[Shard],
        end: int,
        now: int,
        topic: TopicMetadata | None,
    ) -> None:
        if known := first_from(records, min(shard.next_offset for shard in takers)):
            records = records.tail(known)
        if not len(records):
            for shard in takers:
                shard.next_offset = end
            return
        *earlier, last = decoder.runs(records)
        for run, run_end in [*((run, run.offset(len(run) - 1) + 1) for run in earlier), (last, end)]:
            moving = [shard for shard in takers if shard.next_offset < run_end]
            starts = {s.sketch.name: s.resumption(topic, now) for s in moving if decoder.reads_changes}
            decoded = decoder.decode(run, [shard.sketch.name for shard in moving], now, starts)
            for shard in moving:
                shard.take(run, decoded, run_end, now)
                if run is not last:
                    shard.leader_epoch = None  # the caller notes it only once all have been counted
            new = len(run) - first_from(run, self._furthest)
            self._consumed[self.topic] = self._consumed.get(self.topic, 0) + new
            self._furthest = max(self._furthest, run_end)

    def skip_gap(self, shards: Iterable[Shard], next_offset: int, now: int) -> None:
        for shard in shards:
            shard.skip_gap(next_offset, now)
        self._furthest = min(self._furthest, next_offset)


def limit_buffers(partitions: Iterable[Partition]) -> None:
    shards = [shard for partition in partitions for shard in partition.shards.values()]
    while sum(shard.steps.buffered for shard in shards) > MAX_BUFFERED_BYTES:
        max(shards, key=lambda shard: shard.steps.buffered).steps.flush()
