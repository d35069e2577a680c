"""The suites in which events arrive at a set rate while sketchd runs."""

import contextlib
import json
import time
from bisect import bisect_right
from itertools import cycle, islice, pairwise
from statistics import median

import numpy as np
import psutil
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.pages import table
from benchmarks.speed.backlog import SHORT_RUN, topic
from benchmarks.speed.events import Events, Sender
from benchmarks.speed.runs import MAIN_JOB, Figures, megabytes, steady_stretch
from tests.support.wait import wait_for

POOL = 400_000  # events that are sent round and round
TICK = 0.01


class Feed:
    """A topic that gets `rate` events a second, for as long as its ticks are drawn."""

    def __init__(self, broker, rate):
        self.broker = broker
        self.events = Events(POOL, start=int(time.time() * 1000), per_ms=max(1, round(rate / 1000)))
        self.values = cycle(list(self.events.values()))
        self.sender = Sender(broker, self.events, linger_ms=5)

    def __enter__(self):
        self.broker.create_topic(self.events.topic, 4, {"retention.bytes": 1 << 29, "segment.bytes": 1 << 26})
        return self

    def __exit__(self, *exception):
        self.broker.delete_topic(self.events.topic)

    def ticks(self, seconds, numbered=False):
        """Gives the time at which each tick began to send."""
        began, rate = time.monotonic(), 1000 * self.events.per_ms
        while (now := time.monotonic()) < began + seconds:
            due = int((now - began + TICK) * rate) - self.sender.sent
            self.sender.send(islice(self.values, max(0, min(due, rate // 10))), numbered)
            yield now
            time.sleep(max(0, now + TICK - time.monotonic()))
        self.sender.producer.flush()

    def wait_until_counted(self, group):
        wait_for(lambda: group.daemons[0].result("top_pages")["events"] == self.sender.sent, 300)


def drift(bench):
    seconds, rate = bench.seconds or 600, bench.events // 50
    sketches = {
        **MAIN_JOB,
        "recent_pages": {"type": "misra_gries", "key": "page", "window": "1m"},
        "records": {"type": "hyperloglog", "key": "$key"},
    }
    with Feed(bench.broker, rate) as feed, bench.sketchd(feed.events, sketches) as group:
        process = psutil.Process(group.daemons[0].wait_ready().process.pid)
        marks = []
        for now in feed.ticks(seconds + 0.5, numbered=True):
            if not marks or now >= marks[0][0] + len(marks):
                marks.append((now, group.sample(), feed.sender.sent, process.memory_info().rss))
        feed.wait_until_counted(group)
    rows, stride = [], max(2, seconds // 10)
    for start, end in pairwise(range(0, len(marks), stride)):
        (_, first, _, _), (_, last, _, _), stretch = marks[start], marks[end], marks[start + 1 : end + 1]
        rows.append(
            {
                "Second": end,
                "Events so far": f"{last.events:,}",
                **Figures.between(first, last, max(memory for *_, memory in stretch)).cells(),
                "Most records behind": f"{max(sent - sample.events for _, sample, sent, _ in stretch):,}",
            }
        )
    likely, planned = (
        megabytes(size(feed.events, sketches)) for size in (bench.likely_memory, bench.planned_memory)
    )
    return f"{rate:,} events/s are offered. `check` expects {likely}, and allows {planned}.\n\n{table(rows)}"


def _delays(bench, feed, group, seconds):
    """For each tick, the time until a result on the results topic holds all of its events."""
    results = Consumer(bench.broker.settings({"group.id": group.name + "-reader", "fetch.wait.max.ms": 20}))
    name = f"{group.name}.results"
    times, sent, delays = [], [], []

    def receive():
        while (message := results.poll(0)) is not None:
            if not message.error() and message.key() == b"top_pages":
                offsets = json.loads(message.value())["offsets"]
                held = min(4 * offsets.get(str(p), 0) + p for p in range(4))
                delays.extend(
                    time.monotonic() - began for began in times[len(delays) : bisect_right(sent, held)]
                )
        return len(delays) == len(times)

    with contextlib.closing(results):
        results.assign(
            [
                TopicPartition(name, p, OFFSET_BEGINNING)
                for p in wait_for(lambda: bench.broker.partitions(name))
            ]
        )
        scrapes = 0
        for now in feed.ticks(seconds):
            times.append(now)
            sent.append(feed.sender.sent)
            receive()
            if now >= times[0] + scrapes:
                scrapes += 1
                group.sample()
        wait_for(receive, interval=TICK)
    return np.repeat(delays, np.diff([0, *sent]))


def latency(bench):
    seconds, usual = bench.seconds or 30, topic(bench)
    full = bench.backlog(usual, MAIN_JOB, seconds=5, **SHORT_RUN).rate
    with Feed(bench.broker, full / 2) as feed, bench.sketchd(feed.events, MAIN_JOB) as group:
        daemon = group.daemons[0].wait_ready()
        wait_for(lambda: daemon.result("top_pages")["complete"])
        delays = _delays(bench, feed, group, seconds)
        began, before = time.monotonic(), group.cpu()
        time.sleep(seconds)
        idle = (group.cpu() - before) / (time.monotonic() - began)

    wide = {"top_pages": MAIN_JOB["top_pages"] | {"group_by": "region", "top": 33}}
    with bench.sketchd(usual, wide) as group:
        steady_stretch(group.sample, usual.count, 1, seconds // 2)
    most = max(series for _, series in group.scrapes)
    scrapes = [took for took, series in group.scrapes if series > 0.9 * most]
    rows = {
        f"Produce to results topic, at {len(delays) / seconds / full:.0%} of the main job's rate": (
            "{:.2f} s at the median, {:.2f} s at p99".format(*np.quantile(delays, (0.5, 0.99)))
        ),
        f"A scrape of {most:,} series, at full load": (
            f"{median(scrapes):.2f} s at the median, {max(scrapes):.2f} s at the worst of {len(scrapes)}"
        ),
        f"CPU in the {seconds} s after the last event, with no scrapes": f"{idle:.1%} of a core",
    }
    return table([{"What": what, "Measured": measured} for what, measured in rows.items()])
