"""Small sketches of every type, streams that fill them, and the exact answers."""

import ipaddress
import random
from collections import Counter
from decimal import Decimal
from itertools import accumulate

from sketchd.sketches import TYPES, Summary
from sketchd.sketches.keys import SEPARATOR

# Small, so that short streams evict and collide. A tiny delta keeps a seeded suite from meeting a fair miss.
SMALL = {
    "misra_gries": {"counters": 8},
    "count_min": {"epsilon": 0.2, "delta": 1e-4},
    "count_sketch": {"epsilon": 0.6, "delta": 1e-4},
    "ams": {"epsilon": 0.6, "delta": 1e-4},
    "hyperloglog": {"precision": 9, "delta": 1e-6},
    "dyadic": {"epsilon": 0.3, "delta": 1e-4, "bits": 14},
    "l0_sampler": {"epsilon": 0.6, "delta": 1e-4, "samples": 3, "key_bytes": 32},
    "graph": {"max_nodes": 150, "delta": 0.1},
    "morris": {"epsilon": 0.6, "delta": 1e-4},
}


def small_plan(kind, **more):
    return TYPES[kind](**SMALL[kind] | more)


def stream(plan, seed, length=9000):
    """Skewed (key, weight) pairs with more keys than any small sketch counts exactly; deletes if allowed."""
    source = random.Random(seed)
    pairs = []
    for _ in range(length):
        number = int(source.paretovariate(1.2)) if source.random() < 0.4 else source.randrange(-8000, 8000)
        key = str(min(number, 9000))
        if plan.type == "graph":  # three islands
            island = 50 * source.randrange(3)
            key = tuple(f"n{island + source.randrange(50)}" for _ in "uv")
        pairs.append((key, source.randint(1, 5)))
    if plan.deletes != "none":
        pairs += [(key, -weight) for key, weight in source.sample(pairs, length // 5)]
    if plan.deletes == "any":
        pairs.append(("never inserted", -7))
    source.shuffle(pairs)
    return pairs


def summarise(plan, pairs, salt=0, batch=700):
    summary = Summary(plan, salt)
    for at in range(0, len(pairs), batch):
        summary.update(*zip(*pairs[at : at + batch], strict=True))
    return summary


def exact_counts(pairs):
    counts = Counter()
    for key, weight in pairs:
        counts[SEPARATOR.join(sorted(key)) if isinstance(key, tuple) else key] += weight
    return {key: count for key, count in counts.items() if count}


def components(edges):
    """The sets of connected nodes, by search."""
    neighbours = {}
    for u, v in edges:
        neighbours.setdefault(u, set()).add(v)
        neighbours.setdefault(v, set()).add(u)
    found, unseen = [], set(neighbours)
    while unseen:
        part, frontier = set(), {next(iter(unseen))}
        while frontier:
            part |= frontier
            frontier = set().union(*(neighbours[node] for node in frontier)) - part
        found.append(part)
        unseen -= part
    return found


def quantile(counts, share):
    values = sorted(counts, key=Decimal)
    running = accumulate(counts[value] for value in values)
    target = Decimal(share) * sum(counts.values())
    return next(Decimal(value) for value, rank in zip(values, running, strict=True) if rank >= target)


def assert_true_to(report, counts):
    """Every answer in a report holds the exact one."""
    assert "warning" not in report
    truths = {
        "f2": sum(count * count for count in counts.values()),
        "distinct": len(counts),
        "count": sum(counts.values()),
        "max_count": max([0, *counts.values()]),
    }
    for field, truth in truths.items():
        assert field not in report or truth in report[field], field
    for row in report.get("top", []):
        assert counts.get(row.key, 0) in row.bounds
    if "top" in report:
        unlisted = counts.keys() - {row.key for row in report["top"]}
        assert max((counts[key] for key in unlisted), default=0) <= report["unlisted_at_most"]
    for row in report.get("sample", []):
        assert row.lower == counts[row.key] == row.upper
    for row in report.get("prefixes", []):
        block = ipaddress.ip_network(row.key)
        assert sum(n for key, n in counts.items() if ipaddress.ip_address(key) in block) in row.bounds
    for share, estimate in report.get("quantiles", {}).items():
        assert quantile(counts, share) in estimate
    if "components" in report:
        assert report["components"] == len(components(key.split(SEPARATOR) for key in counts))
