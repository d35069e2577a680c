"""Reading, with the test in the place of the daemon's loop and its polls for metadata."""

import contextlib
import time

import pytest
from confluent_kafka import Producer

from sketchd.config import build_config
from sketchd.counting.metadata import ClusterMetadata
from sketchd.decoding.records import Needs
from sketchd.kafka import reader
from sketchd.kafka.cluster import Cluster
from sketchd.replica.fetching import backlogs
from sketchd.system import SYSTEM_TIME
from tests.support.rig import MemoryStore, replica_owning
from tests.support.shop import clicks
from tests.support.wait import wait_for


class Loop:
    def __init__(self, shop, partitions, **kafka):
        document = shop.config()
        document["kafka"] |= kafka
        config, self.topic = build_config(document), shop.topic
        self.cluster = Cluster(config.kafka)
        self.reader = reader.Reader(self.cluster, config.name)
        self.close = self.reader.close
        owned = [(shop.topic, p) for p in range(partitions)]
        self.replica, _ = replica_owning(config, owned, SYSTEM_TIME, self, MemoryStore(), self.reader)

    def ask(self):
        return ClusterMetadata(time.monotonic(), self.cluster.metadata([self.topic]))

    def topic_ids(self, topics):
        return self.cluster.topic_ids(topics, 5)

    def pump(self):
        """The events so far, by partition."""
        self.replica.fetcher.poll()
        steps = (shard.image().steps for shard in self.replica.assignment.encoders)
        return [sum(cell.events for pane in own.values() for cell in pane.cells.values()) for own in steps]

    def until(self, condition):
        return wait_for(lambda: condition(events := self.pump()) and events, interval=0)


def test_a_topic_that_is_replaced_between_two_polls_for_metadata_is_counted_once(shop):
    shop.create(1).send(clicks(100))
    with contextlib.closing(Loop(shop, 1)) as loop:
        loop.until(lambda events: events == [100])
        shop.broker.delete_topic(shop.topic)
        shop.create(1).send(clicks(300))
        loop.until(lambda events: events != [100] or not loop.reader.positions)
        loop.replica.observe(loop.ask())
        assert loop.until(lambda events: events[0] >= 400) == [400]


@pytest.fixture
def small_batches(monkeypatch):
    """So that thousands of records are a long backlog, and the client's queue is always full."""
    monkeypatch.setattr(reader, "BATCH_RECORDS", 20)
    return {"max.partition.fetch.bytes": 4096, "fetch.max.bytes": 32_768, "message.max.bytes": 32_768}


def test_long_backlogs_hold_up_no_other_partition(shop, small_batches, monkeypatch):
    monkeypatch.setattr(backlogs, "_TURN", 0.02)
    shop.create(21)
    producer = Producer(shop.broker.settings({"batch.size": 1024}))
    for partition in range(21):
        for _ in range(10 if partition == 20 else 15_000):
            producer.produce(shop.topic, b'{"page": "/"}', partition=partition)
        producer.flush()
    with contextlib.closing(Loop(shop, 21, **small_batches, **{"queued.min.messages": 100})) as loop:
        assert max(loop.until(all)) < 15_000
        assert loop.until(lambda events: sum(events) >= 300_010) == [15_000] * 20 + [10]


def test_backlogs_behind_open_transactions_take_no_turn(shop, small_batches, monkeypatch):
    monkeypatch.setattr(backlogs, "_TURN", 3600)
    shop.create(backlogs.AT_ONCE + 3)
    producer = Producer(
        shop.broker.settings({"transactional.id": shop.name, "transaction.timeout.ms": 120_000})
    )
    producer.init_transactions()
    producer.begin_transaction()
    for partition in range(backlogs.AT_ONCE + 2):
        for _ in range(1000):
            producer.produce(shop.topic, b'{"page": "/"}', partition=partition)
    producer.flush()
    shop.send(clicks(1000), partition=backlogs.AT_ONCE + 2)
    with contextlib.closing(Loop(shop, backlogs.AT_ONCE + 3)) as loop:
        assert sum(loop.until(lambda events: events[-1] == 1000)) == 1000
        wait_for(lambda: loop.pump() and len(loop.reader.positions) == backlogs.AT_ONCE + 3, interval=0)
        producer.commit_transaction()
        assert set(loop.until(lambda events: min(events) >= 1000)) == {1000}


@pytest.mark.parametrize("needs", [Needs(), Needs(timestamps=True, keys_or_headers=False)])
def test_records_keep_their_offsets_and_times_across_the_gaps_of_transactions(shop, needs):
    shop.create(2)
    producer = Producer(shop.broker.settings({"transactional.id": shop.name}))
    producer.init_transactions()
    expected, offset = [], 0
    for size in (3, 2500, 1, 40):
        producer.begin_transaction()
        for at in range(offset, offset + size):
            for partition in (0, 1):
                producer.produce(shop.topic, b"%d" % at, partition=partition, timestamp=1000 + at)
            expected.append((at, b"%d" % at, 1000 + at))
        producer.commit_transaction()
        offset += size + 1  # the marker
    found = {0: [], 1: []}
    cluster = Cluster(build_config(shop.config()).kafka)
    with contextlib.closing(reader.Reader(cluster, needs=lambda topic: needs)) as records:
        for partition in found:
            records.read_from(shop.topic, partition, 0)

        def rows(part):
            return list(
                zip(map(part.offset, range(len(part))), part.values(), part.timestamps(), strict=True)
            )

        def read():
            for run in records.poll(0.1):
                found[run.partition] += rows(run.records)[:1] + rows(run.records.tail(1))
            return min(records.positions.values()) == offset

        wait_for(read)
    assert found == {0: expected, 1: expected}
