"""Windows in many groups: on many partitions, and kept for a long time."""

import functools
import time
from itertools import islice, pairwise
from statistics import median

from benchmarks.pages import table
from benchmarks.speed import contenders
from benchmarks.speed.backlog import alternate, ranking, topic
from benchmarks.speed.events import Events, Sender
from benchmarks.speed.runs import MAIN_JOB, Figures, cpu_seconds, megabytes, peak_memory
from tests.support.wait import wait_for

WIDE_JOB = {name: sketch | {"group_by": "region", "window": "1h"} for name, sketch in MAIN_JOB.items()}
LIVE_RATE = 5000
_TICK = 0.1
_HOUR = 3_600_000


def _whole_backlog(group, events):
    """From the first event to the last, snapshots and folds included."""
    first = wait_for(lambda: (now := group.sample()).events and now, 120, interval=0.2)
    last = wait_for(lambda: (now := group.sample()).events >= events.count and now, 900, interval=0.5)
    return Figures.between(first, last, group.memory())


def _backlog(bench, events, **options):
    with bench.sketchd(events, WIDE_JOB, **options) as group:
        return _whole_backlog(group, events)


class _Traffic:
    """Goes on where a topic's events end."""

    def __init__(self, broker, events):
        self._sender, self._values = Sender(broker, events, linger_ms=5), events.values()
        self._sender.sent = events.count

    def ticks(self, seconds):
        began, before = time.monotonic(), self._sender.sent
        while (now := time.monotonic()) < began + seconds:
            self._sender.send(
                islice(self._values, before + int((now - began) * LIVE_RATE) - self._sender.sent)
            )
            yield now
            time.sleep(max(0, now + _TICK - time.monotonic()))

    def longest_standstill(self, daemon, seconds):
        """Of one group's answer."""
        seen = {}
        for now in self.ticks(seconds):
            seen.setdefault(daemon.result("top_pages", "r0")["events"], now)
        return max(later - earlier for earlier, later in pairwise([*seen.values(), time.monotonic()]))


def _live(bench, events):
    seconds = bench.seconds or 30
    with bench.sketchd(events, WIDE_JOB) as group:
        _whole_backlog(group, events)
        traffic, (first,) = _Traffic(bench.broker, events), group.daemons
        list(traffic.ticks(10))
        cpu, alone = cpu_seconds(first.process.pid), traffic.longest_standstill(first, seconds)
        cpu = (cpu_seconds(first.process.pid) - cpu) / seconds
        began, second = time.monotonic(), group.add_replica()
        ready = next(now for now in traffic.ticks(120) if second.is_ready()) - began
        list(traffic.ticks(5))
        together = max(traffic.longest_standstill(daemon, seconds / 2) for daemon in (first, second))
        memory = [megabytes(peak_memory(daemon.process.pid)) for daemon in (first, second)]
    bench.broker.delete_topic(events.topic)
    return {
        "Longest that the answer stands still, one replica": f"{alone:.1f} s",
        "The same, two replicas": f"{together:.1f} s",
        "CPU of one replica": f"{cpu:.0%} of a core",
        "Until the second replica is ready": f"{ready:.1f} s",
        "Peak memory of the first replica, backlog included": memory[0],
        "Peak memory of the second": memory[1],
    }


def wide(bench):
    events = Events(int(bench.events * 0.6) // 4800 * 4800, partitions=48, per_ms=2).fill(bench.broker)
    runs = {"sketchd": functools.partial(_backlog, bench, events)}
    if bench.against:
        runs[f"sketchd at {bench.against.name[:7]}"] = functools.partial(
            _backlog, bench, events, source=bench.against
        )
    if contenders.streams():
        runs[contenders.STREAMS] = functools.partial(contenders.run_wide, bench, events)
    found = alternate(runs, bench.rounds or 3)
    base = contenders.STREAMS if contenders.STREAMS in found else "sketchd"
    live = [
        {f"At {LIVE_RATE:,} events/s": what, "Figure": figure}
        for what, figure in _live(bench, events).items()
    ]
    backlog = f"On a backlog of {events.count:,} events, {ranking(found, base)}"
    expected = f"`check` expects {megabytes(bench.likely_memory(events, WIDE_JOB))}."
    return "\n\n".join([backlog, table(live), expected])


def _kept(bench, days):
    per_hour = 5000
    events = topic(bench, days * 24 * per_hour / bench.events, per_ms=1, ms_apart=_HOUR // per_hour)
    window = {"size": "1h", "step": "1h", "keep": f"{days}d"}
    sketches = {name: sketch | {"window": window} for name, sketch in WIDE_JOB.items()}
    with bench.sketchd(events, sketches, checked_span=f"{days + 1}d") as group:
        (daemon,), finals = group.daemons, 2 * 100 * (days * 24 - 1)
        wait_for(lambda: daemon.metric("sketchd_finals_written_total") >= finals, 900, interval=1)
        asked = []
        for _ in range(3):
            began = time.monotonic()
            daemon.result("visitors", "r0", last=f"{days + 1}d")
            asked.append(time.monotonic() - began)
        return {
            "Days kept": days,
            "Stored": megabytes(daemon.metric("sketchd_snapshot_size_bytes")),
            "Peak memory": megabytes(group.memory()),
            "`check` expects": megabytes(bench.likely_memory(events, sketches)),
            "One group over all days": f"{median(asked):.2f} s",
        }


def history(bench):
    return table([_kept(bench, days) for days in (1, 30)])
