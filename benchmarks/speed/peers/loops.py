"""Two hand-written consumers: `loops.py ceiling|plain BROKER TOPIC GROUP`. Neither keeps its state."""

import gc
import json
import sys
import time

import datasketches
from confluent_kafka import Consumer

TUNING = {
    "fetch.queue.backoff.ms": 1,
    "queued.min.messages": 10_000,
    "max.partition.fetch.bytes": 131_072,
}


class Job:
    """The top pages and the distinct users, within the errors that sketchd has by default."""

    def __init__(self):
        self.pages = datasketches.frequent_strings_sketch(12)
        self.users = datasketches.hll_sketch(14, datasketches.tgt_hll_type.HLL_8)

    def report(self, offsets):
        items = self.pages.get_frequent_items(datasketches.frequent_items_error_type.NO_FALSE_POSITIVES)
        users = self.users
        line = {
            "time": time.time(),
            "cpu": time.process_time(),
            "events": sum(offsets.values()),
            "offsets": offsets,
            "top": [
                dict(zip(("key", "estimate", "lower", "upper"), item, strict=True)) for item in items[:20]
            ],
            "distinct": {
                "estimate": users.get_estimate(),
                "lower": users.get_lower_bound(3),
                "upper": users.get_upper_bound(3),
            },
        }
        print(json.dumps(line), flush=True)


def ceiling(consumer, job):
    consumer.consume(2000, 0.05)


def plain(consumer, job):
    poll, loads, page, user = consumer.poll, json.loads, job.pages.update, job.users.update
    for _ in range(2000):
        message = poll(0.05)
        if message is None or message.error():
            return
        event = loads(message.value())
        page(event["page"])
        user(event["user"])


def main(kind, broker, topic, group, *_):
    settings = {"bootstrap.servers": broker, "group.id": group, "auto.offset.reset": "earliest"}
    consumer, job = Consumer(settings | TUNING), Job()
    consumer.subscribe([topic])
    step, due = {"ceiling": ceiling, "plain": plain}[kind], 0
    gc.freeze()
    while True:
        step(consumer, job)
        if time.monotonic() > due:
            due = time.monotonic() + 1
            job.report({at.partition: max(0, at.offset) for at in consumer.position(consumer.assignment())})


if __name__ == "__main__":
    main(*sys.argv[1:])
