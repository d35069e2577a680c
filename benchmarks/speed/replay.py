"""A backlog of days is replayed into one-minute tumbling windows in groups, beside an empty partition."""

import time
import uuid

from benchmarks.pages import table
from benchmarks.speed.runs import megabytes, peak_memory
from sketchd.config import build_config
from sketchd.counting.likely import likely_total
from tests.support.daemon import Daemons
from tests.support.shop import LONG_AGO, MINUTE, Shop, clicks
from tests.support.wait import wait_for

PER_MINUTE, GROUPS = 24, 4
SKETCHES = {
    "pages": {
        "type": "count_min",
        "key": "page",
        "group_by": "region",
        "window": {"size": "1m", "step": "1m"},
    }
}


def _replay(bench, days):
    minutes, finals = days * 1440, days * 1440 * GROUPS
    with Daemons(bench.directory) as daemons:
        shop = Shop(bench.broker, f"bench-{uuid.uuid4().hex[:8]}", daemons).create()
        count = (minutes + 1) * PER_MINUTE  # the last minute only closes the one before
        records = [click | {"region": n // 3 % GROUPS} for n, click in enumerate(clicks(count))]
        for partition in range(3):  # the fourth stays empty
            times = (LONG_AGO + n * MINUTE // PER_MINUTE for n in range(partition, count, 3))
            shop.send(records[partition::3], timestamps=times, partition=partition)
        began = time.monotonic()
        daemon = shop.start(SKETCHES, snapshots={}, results={})
        wait_for(lambda: daemon.metric("sketchd_finals_written_total") >= finals, 1800, interval=1)
        seconds, memory = time.monotonic() - began, peak_memory(daemon.process.pid)
        assert [final["events"] for _, final in shop.finals()][:finals] == [PER_MINUTE // GROUPS] * finals
    return {
        "Days": days,
        "Finals": f"{finals:,}",
        "Time": f"{seconds:.0f} s",
        "Peak memory": megabytes(memory),
        "`check` expects": megabytes(likely_total(build_config(daemon.config), {shop.topic: 4}, {})),
    }


def replay(bench):
    return table([_replay(bench, days) for days in (7, 30)])
