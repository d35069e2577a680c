"""One timed run of sketchd, and the rule by which every contender is timed."""

import contextlib
import functools
import re
import sys
import time
import uuid
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil
import yaml

from benchmarks.speed.answers import check
from sketchd.config import build_config
from sketchd.counting.footprint import BASE_MEMORY, footprint
from sketchd.counting.likely import likely_total
from tests.support.daemon import Daemons
from tests.support.wait import wait_for

MAIN_JOB = {
    "top_pages": {"type": "misra_gries", "key": "page"},
    "visitors": {"type": "hyperloglog", "key": "user"},
}
# It changes no page of the events, so the same exact counts check its answers.
TIDY_PAGE = {"page": {"from": "page", "steps": [{"regex": "^[^?]*"}, "lower"]}}
_CONSUMED = re.compile(r"^sketchd_records_consumed_total\S* (\S+)", re.MULTILINE)


class Sample(NamedTuple):
    time: float
    events: int
    cpu: float


class Figures(NamedTuple):
    rate: float
    cpu: float  # seconds for an event
    memory: float

    @classmethod
    def between(cls, first, last, memory):
        events = last.events - first.events
        return cls(events / (last.time - first.time), (last.cpu - first.cpu) / events, memory)

    @classmethod
    def median(cls, runs):
        return cls(*map(median, zip(*runs, strict=True)))

    def cells(self):
        return {
            "Events/s": f"{round(self.rate, -3):,.0f}",
            "CPU an event": f"{self.cpu * 1e6:.2f} µs",
            "Peak memory": megabytes(self.memory),
        }


def megabytes(size):
    return f"{size / 1e6:,.0f} MB"


def cpu_seconds(pid):
    return sum(psutil.Process(pid).cpu_times()[:2])


def peak_memory(pid):
    """Resident bytes: the most so far on Linux, and elsewhere those of the moment."""
    with contextlib.suppress(OSError, TypeError):
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
    return psutil.Process(pid).memory_info().rss


def steady_stretch(sample, total, warm, seconds):
    """Samples each second. Gives the first after the warm-up, and the last before the input or the time ends.

    The warm-up lasts `warm` seconds from the first event, or a fifth of the events if that comes sooner.
    """
    samples = [wait_for(lambda: (now := sample()).events and now, 120, what="the first event")]
    start, tick = None, time.monotonic()
    while samples[-1].events < total:
        if start is None and (
            samples[-1].time - samples[0].time > warm - 0.1 or samples[-1].events > total / 5
        ):
            start = samples[-1]
        if start and samples[-1].time - start.time > seconds - 0.1:
            return start, samples[-1]
        if time.time() - next(s.time for s in samples if s.events == samples[-1].events) > 60:
            raise RuntimeError(f"stuck at {samples[-1].events:,} of {total:,} events")
        tick += 1
        time.sleep(max(0, tick - time.monotonic()))
        samples.append(sample())
    if not start or start.events == samples[-2].events:
        raise RuntimeError(f"{total:,} events were over before they could be timed: raise --events")
    return start, samples[-2]


class Bench(NamedTuple):
    """What all suites share."""

    broker: object
    directory: Path
    events: int
    rounds: int | None
    seconds: int | None
    against: Path | None
    """The source of another commit, to run beside this one."""

    def config(self, events, sketches, snapshots="10s", fields=None):
        topic = {**events.settings(self.directory), "sketches": sketches}
        return {
            "name": f"bench-{uuid.uuid4().hex[:8]}",
            "kafka": {"bootstrap.servers": self.broker.address},
            "snapshots": {"interval": snapshots},
            "topics": {events.topic: topic | ({"fields": fields} if fields else {})},
        }

    def likely_memory(self, events, sketches, fields=None):
        """What `sketchd check --partitions N` calls likely."""
        config = build_config(self.config(events, sketches, fields=fields))
        return likely_total(config, {events.topic: events.partitions}, {})

    def planned_memory(self, events, sketches):
        """The worst case that `sketchd check` prints."""
        sketches = build_config(self.config(events, sketches)).sketches.values()
        return BASE_MEMORY + sum(footprint(sketch, events.partitions).memory_bytes for sketch in sketches)

    @contextlib.contextmanager
    def sketchd(
        self, events, sketches, replicas=1, snapshots="10s", checked_span=None, fields=None, **options
    ):
        """Running daemons. On the way out, every sketch's answer is checked."""
        config = self.config(events, sketches, snapshots, fields)
        with Daemons(self.directory) as daemons:
            group = Group(config["name"], functools.partial(daemons.start, config, **options), replicas)
            for daemon in group.daemons:
                wait_for(lambda daemon=daemon: daemon.get("/healthz").status_code == 200)
            yield group
            results = [
                (result, sketch)
                for name, sketch in sketches.items()
                for result in group.results(name, sketch, checked_span)
            ]
        for result, sketch in results:
            check(result, sketch.get("key"), events)

    def backlog(self, events, sketches, warm, seconds, **options):
        """The figures of sketchd on a filled topic."""
        with self.sketchd(events, sketches, **options) as group:
            stretch = steady_stretch(group.sample, events.count, warm, seconds)
            return Figures.between(*stretch, group.memory())

    def scan(self, events):
        """The figures of a whole `sketchd scan`, its start-up included."""
        data, config = self.directory / f"{events.topic}.jsonl", self.directory / "scan.yaml"
        if not data.exists():
            with data.open("wb") as file:
                file.writelines(value + b"\n" for value in events.values())
        config.write_text(yaml.safe_dump({"topics": {"events": {"sketches": MAIN_JOB}}}))
        with (self.directory / "scan.out").open("w+") as output:
            first = last = Sample(time.time(), 0, 0)
            process = psutil.Popen(
                [sys.executable, "-m", "sketchd", "scan", "-c", config, data], stdout=output
            )
            memory = 0
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    last = Sample(time.time(), events.count, cpu_seconds(process.pid))
                    memory = max(memory, peak_memory(process.pid))
                time.sleep(0.02)
            output.seek(0)
            results = {result["sketch"]: result for result in map(yaml.safe_load, output)}
        whole = {str(p): events.count // events.partitions for p in range(events.partitions)}
        for name, sketch in MAIN_JOB.items():
            check(results[name] | {"offsets": whole}, sketch["key"], events)
        return Figures.between(first, last, memory)


class Group:
    """The replicas of one deployment."""

    def __init__(self, name, start, replicas):
        self.name, self._start, self.daemons = name, start, [start() for _ in range(replicas)]
        self.scrapes = []  # the seconds that each took, and its series

    def add_replica(self):
        self.daemons.append(self._start())
        return self.daemons[-1]

    def sample(self):
        """Scrapes all replicas. No events are reported until each has some."""
        counts = []
        for daemon in self.daemons:
            began = time.monotonic()
            text = daemon.metrics()
            self.scrapes.append(
                (time.monotonic() - began, text.count("\n") - text.count("# HELP") - text.count("# TYPE"))
            )
            counts.append(sum(map(float, _CONSUMED.findall(text))))
        return Sample(time.time(), int(sum(counts)) if all(counts) else 0, self.cpu())

    def cpu(self):
        return sum(cpu_seconds(daemon.process.pid) for daemon in self.daemons)

    def memory(self):
        return max(peak_memory(daemon.process.pid) for daemon in self.daemons)

    def results(self, name, sketch, span=None):
        """The result, or those of a few groups."""
        groups = ("r0", "r7", "r99") if "group_by" in sketch else (None,)
        for group in groups:
            yield wait_for(
                lambda group=group: (
                    (found := self.daemons[0].result(name, group, last=span))["events"] and found
                )
            )
