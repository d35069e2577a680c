"""How long counting pauses when a replica leaves or crashes, on default settings."""

import random
import time
import uuid
from statistics import median

from benchmarks.pages import table
from benchmarks.speed.runs import megabytes
from tests.support.daemon import Daemons
from tests.support.shop import PAGES, Shop, clicks, wait_events, wait_shared
from tests.support.wait import wait_for

# On four partitions, 100 MB when compressed.
LARGE = {"pages": {"type": "count_min", "key": "k[]", "weight": "w", "width": 1 << 20, "depth": 5}}


def _until_counted(shop, replica, since):
    """Seconds until a replica has counted a new record of each partition."""
    before = replica.metric("sketchd_records_consumed_total") if replica.get("/healthz").is_success else 0
    shop.send(clicks(4))
    wait_for(lambda: replica.metric("sketchd_records_consumed_total") >= before + 4, interval=0.02)
    return time.monotonic() - since


def _pause(shop, config, end, restart):
    replicas = [shop.daemons.start(config) for _ in range(1 if restart else 2)]
    leaver, *others = wait_shared([replica.wait_ready() for replica in replicas])
    shop.wait_stored(leaver)
    began = time.monotonic()
    end(leaver)
    heir = shop.daemons.start(config) if restart else others[0]
    seconds = wait_for(lambda: _until_counted(shop, heir, began))
    heir.terminate()
    return seconds


def _restore(shop, rounds):
    source, config = random.Random(1), shop.config(LARGE, kafka={"bootstrap.servers": shop.broker.address})
    count = 110_000
    shop.send({"k": list(range(50 * n, 50 * n + 50)), "w": source.getrandbits(39)} for n in range(count))
    config |= {"snapshots": {"interval": "1h"}, "results": {}}
    daemon, times = shop.daemons.start(config), []
    wait_events(daemon, count, timeout=300)
    for _ in range(rounds):
        daemon.terminate()
        began, daemon = time.monotonic(), shop.daemons.start(config)
        wait_for(lambda daemon=daemon: daemon.get("/readyz").is_success, interval=0.02)
        times.append(time.monotonic() - began)
        wait_events(daemon, count)
    return daemon.metric("sketchd_snapshot_size_bytes"), times


def recovery(bench):
    rounds = bench.rounds or 3
    cases = {
        "SIGTERM, until the other replica counts": (lambda daemon: daemon.terminate(), False),
        "`kill -9`, until the other replica counts": (lambda daemon: daemon.kill(), False),
        "`kill -9` of the only replica, until a new process counts": (lambda daemon: daemon.kill(), True),
    }
    with Daemons(bench.directory) as daemons:
        small, large = (Shop(bench.broker, f"bench-{uuid.uuid4().hex[:8]}", daemons).create() for _ in "ab")
        config = small.config(
            PAGES, kafka={"bootstrap.servers": bench.broker.address}, snapshots={}, results={}
        )
        times = {what: [_pause(small, config, *case) for _ in range(rounds)] for what, case in cases.items()}
        size, restores = _restore(large, rounds)
    times[f"Start of a process with {megabytes(size)} of compressed state, until it is ready"] = restores
    rows = [
        {"From": what, "Median": f"{median(t):.1f} s", "Worst": f"{max(t):.1f} s"}
        for what, t in times.items()
    ]
    return f"Each is timed {rounds} times.\n\n{table(rows)}"
