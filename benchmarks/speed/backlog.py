"""The suites that read a filled topic as fast as they can."""

import functools
import sys
from collections import defaultdict
from ctypes.util import find_library
from statistics import median

from benchmarks.pages import table
from benchmarks.speed import contenders
from benchmarks.speed.events import Events
from benchmarks.speed.runs import MAIN_JOB, TIDY_PAGE, Figures, megabytes

# A short run still has to pay for a snapshot.
SHORT_RUN = {"warm": 1, "snapshots": "5s"}
MAIN = "The main job"
_events = functools.cache(Events)  # so that suites share the columns


def topic(bench, share=1, **options):
    """A filled topic with a share of the usual events."""
    return _events(int(bench.events * share) // 400 * 400, **options).fill(bench.broker)


def alternate(runs, rounds, few=()):
    """The figures of each run in each round; those in `few` run in three. Every other round goes back."""
    found = defaultdict(list)
    for number in range(rounds):
        for name in reversed(runs) if number % 2 else runs:
            if name in few and number >= 3:
                continue
            found[name].append(runs[name]())
            print(f"Round {number + 1}: {name}:", *found[name][-1].cells().values(), file=sys.stderr)
    return found


def _ratios(these, those):
    return [this.rate / that.rate for this, that in zip(these, those, strict=True)]


def ranking(found, base):
    """sketchd's rate, and a table of each contender's ratio to `base` within a round, the quickest first.

    The table has no rates: when the host changes pace between rounds, their medians contradict the ratios.
    """
    ratios = {name: _ratios(own, found[base][: len(own)]) for name, own in found.items()}
    rows = []
    for name, own in sorted(ratios.items(), key=lambda entry: -median(entry[1])):
        ratio = "1" if name == base else f"{median(own):.2f} ({min(own):.2f} to {max(own):.2f})"
        cells = Figures.median(found[name]).cells()
        del cells["Events/s"]
        rows.append({"Contender": name, "Rounds": len(own), "Ratio of rates": ratio, **cells})
    rate = Figures.median(found["sketchd"]).cells()["Events/s"]
    about = f"sketchd counted {rate} events/s. Figures are medians, with the least and the greatest ratio."
    return f"{about}\n\n{table(rows)}"


def _with(**settings):
    return {name: sketch | settings for name, sketch in MAIN_JOB.items()}


def peers(bench):
    """The close contenders run side by side in every round, the others in the first three."""
    events, seconds, rounds = topic(bench), bench.seconds or 40, bench.rounds or 11
    ours = functools.partial(bench.backlog, events, MAIN_JOB, 6, seconds, snapshots="2s")
    theirs = {}
    for name in contenders.commands():
        slow = name in (contenders.PLAIN, contenders.QUIX)
        timing = (2, min(seconds, 8)) if slow else (10, seconds)
        theirs[name] = functools.partial(contenders.run, bench, name, events, *timing)
    base = contenders.STREAMS if contenders.STREAMS in theirs else contenders.PLAIN
    close = {"sketchd": ours}
    if bench.against:
        close[f"sketchd at {bench.against.name[:7]}"] = functools.partial(ours, source=bench.against)
    close[base] = theirs.pop(base)
    if jemalloc := find_library("jemalloc"):
        close["sketchd with jemalloc"] = functools.partial(ours, env={"LD_PRELOAD": jemalloc})
    found = alternate(close | theirs, rounds, few=theirs)
    return f"On {events.count:,} events, {ranking(found, base)}"


def variants(bench):
    usual = topic(bench)
    alone = {
        "misra_gries": {"key": "page"},
        "count_min": {"key": "page"},
        "count_sketch": {"key": "page"},
        "ams": {"key": "page"},
        "hyperloglog": {"key": "user"},
        "distinct": {"key": "user"},
        "spread": {"key": "ip", "of": "page"},
        "quantiles": {"key": "bytes"},
        "dyadic": {"key": "ip", "domain": "ipv4"},
        "l0_sampler": {"key": "user"},
        "graph": {"key": ["from", "to"]},
        "morris": {},
    }
    alone = {kind: {"type": kind, **settings} for kind, settings in alone.items()}
    five = {kind: alone[kind] for kind in list(alone)[:5]}
    jobs = {
        MAIN: (usual, MAIN_JOB),
        "100 groups": (usual, _with(group_by="region")),
        "All keys distinct": (usual, _with(key="id")),
        "User ids of 36 bytes": (topic(bench, 0.5, form="long_ids"), MAIN_JOB),
        "Avro": (topic(bench, 0.4, form="avro"), MAIN_JOB),
        "Protobuf": (topic(bench, 0.4, form="protobuf"), MAIN_JOB),
        "Events of 2 kB": (topic(bench, 0.15, form="large"), MAIN_JOB),
        "Five sketches: the next five together": (usual, five),
        **{f"`{kind}` alone": (usual, {kind: sketch}) for kind, sketch in alone.items()},
    }
    seconds, rounds = bench.seconds or 5, bench.rounds or 2
    runs = _runs(bench, jobs, seconds=seconds, **SHORT_RUN)
    runs["`sketchd scan` of a file, with start-up"] = functools.partial(
        bench.scan, Events(usual.count // 20 * 4)
    )
    rows = _against_main(bench, jobs, alternate(runs, rounds))
    return f"Medians of {rounds} rounds of {seconds} s.\n\n{table(rows)}"


def _runs(bench, jobs, **options):
    """A job is its events and sketches, and perhaps its fields."""
    return {
        name: functools.partial(bench.backlog, events, sketches, fields=dict(*fields), **options)
        for name, (events, sketches, *fields) in jobs.items()
    }


def _relative(own, base):
    """Rate and CPU for an event, each as the median of its ratios within a round."""
    cpu = median(this.cpu / that.cpu for this, that in zip(own, base, strict=True))
    return {
        "Rate": f"{median(_ratios(own, base)):.2f}",
        "CPU an event": f"{cpu:.2f}",
        "Peak memory": megabytes(Figures.median(own).memory),
    }


def _against_main(bench, jobs, found):
    return [
        {
            "Job": name,
            **_relative(own, found[MAIN]),
            "`check` expects": megabytes(bench.likely_memory(*jobs[name])) if name in jobs else "",
        }
        for name, own in found.items()
    ]


def costs(bench):
    """Few jobs, so that there is time for longer runs and more rounds."""
    usual, seconds, rounds = topic(bench), bench.seconds or 10, bench.rounds or 5
    jobs = {
        "A sliding window of 5 minutes": (usual, _with(window="5m")),
        MAIN: (usual, MAIN_JOB),
        "A sliding window of 5 minutes, in 100 groups": (usual, _with(window="5m", group_by="region")),
        "1% bad records": (topic(bench, 0.6, form="dirty"), MAIN_JOB),
        "A regex and `lower` on the page": (usual, MAIN_JOB, TIDY_PAGE),
    }
    rows = _against_main(bench, jobs, alternate(_runs(bench, jobs, warm=1, seconds=seconds), rounds))
    return f"Medians of {rounds} rounds of up to {seconds} s.\n\n{table(rows)}"


def scaling(bench):
    usual, wide = topic(bench), topic(bench, 0.4, pages=10_000_000, users=20_000_000, regions=1000)
    twenty = {f"{name}{n}": sketch | {"seed": n} for name, sketch in MAIN_JOB.items() for n in range(10)}
    jobs = {
        MAIN: (usual, MAIN_JOB),
        "10 times the pages and users": (wide, MAIN_JOB),
        "40 partitions": (topic(bench, 0.4, partitions=40), MAIN_JOB),
        "20 sketches": (usual, twenty),
        "100 groups": (usual, _with(group_by="region")),
        "1,000 groups": (topic(bench, 0.4, regions=1000), _with(group_by="region", max_groups=1000)),
    }
    seconds, rounds = bench.seconds or 10, bench.rounds or 3
    rows = _against_main(bench, jobs, alternate(_runs(bench, jobs, seconds=seconds, **SHORT_RUN), rounds))
    for row in rows:
        row["`check` allows"] = megabytes(bench.planned_memory(*jobs[row["Job"]]))
    return f"Medians of {rounds} rounds of up to {seconds} s.\n\n{table(rows)}"


def replicas(bench):
    events, seconds, rounds = topic(bench), bench.seconds or 12, bench.rounds or 3
    runs = {n: functools.partial(bench.backlog, events, MAIN_JOB, 2, seconds, replicas=n) for n in (1, 2, 4)}
    found = alternate(runs, rounds)
    rows = [{"Replicas": count, **_relative(own, found[1])} for count, own in found.items()]
    whose = "Rate and CPU are those of all replicas together; memory is that of the largest."
    return f"Medians of {rounds} rounds. {whose}\n\n{table(rows)}"
