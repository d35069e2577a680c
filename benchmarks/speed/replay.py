"""Memory while a backlog of days is replayed into one-minute tumbling windows."""

import time
import uuid

from benchmarks.pages import table
from benchmarks.speed.runs import megabytes, peak_memory
from tests.support.daemon import Daemons
from tests.support.shop import LONG_AGO, MINUTE, MINUTELY, Shop, clicks
from tests.support.wait import wait_for

PER_MINUTE = 24


def _replay(bench, days):
    minutes = days * 1440
    with Daemons(bench.directory) as daemons:
        shop = Shop(bench.broker, f"bench-{uuid.uuid4().hex[:8]}", daemons).create()
        count = (minutes + 1) * PER_MINUTE  # the last minute only closes the one before
        shop.send(clicks(count), timestamps=(LONG_AGO + n * MINUTE // PER_MINUTE for n in range(count)))
        began = time.monotonic()
        daemon = shop.start(MINUTELY, snapshots={}, results={})
        wait_for(lambda: daemon.metric("sketchd_finals_written_total") >= minutes, 1800, interval=1)
        seconds, memory = time.monotonic() - began, peak_memory(daemon.process.pid)
        assert [final["events"] for _, final in shop.finals()][:minutes] == [PER_MINUTE] * minutes
    return {
        "Days": days,
        "Finals": f"{minutes:,}",
        "Time": f"{seconds:.0f} s",
        "Peak memory": megabytes(memory),
    }


def replay(bench):
    return table([_replay(bench, days) for days in (3, 30)])
