"""Three replicas under seeded faults while traffic flows, then set against a run that had none."""

import json
import random
import threading
import time
from collections import Counter

from confluent_kafka import Producer

from sketchd.config import build_config
from sketchd.sketches import Summary
from tests.support.shop import LONG_AGO, MINUTE, Shop, wait_events
from tests.support.wait import wait_for

PARTITIONS = 6
FAULTS = ("kill", "terminate", "freeze", "broker")
_WEIGHTS = (4, 3, 3, 1)
_PAST_SESSION = {"classic": 4.5, "consumer": 7.5}
_MS_APART = 50  # in event time, so that a window closes every few seconds
_COUNTED = {"where": {"user": {"exists": True}}}
SKETCHES = {
    "pages": {"type": "count_min", "key": "page", **_COUNTED},
    "skew": {"type": "ams", "key": "page", **_COUNTED},
    "users": {"type": "hyperloglog", "key": "user", **_COUNTED},
    "minutely": {
        "type": "misra_gries",
        "key": "page",
        "group_by": "region",
        "window": {"size": "1m", "step": "1m", "grace": "8m"},  # a repeated batch can be 10 s late
        **_COUNTED,
    },
}
_TABLES = {"pages": "table", "skew": "table", "users": "registers"}


class Traffic(threading.Thread):
    """About 500 records a second. The producer never gives up."""

    def __init__(self, shop, seed):
        super().__init__(daemon=True)
        self._topic, self._random = shop.topic, random.Random(seed)
        patient = {
            "log_level": 2,
            "enable.idempotence": True,
            "message.timeout.ms": 0,
            "reconnect.backoff.max.ms": 300,
        }
        self._failures = []
        reports = {"delivery.report.only.error": True, "on_delivery": lambda e, _: self._failures.append(e)}
        self._producer = Producer(shop.broker.settings(patient | reports))
        self._stopping = threading.Event()
        self.sent = 0

    def run(self):
        while not self._stopping.wait(0.05):
            for _ in range(25):
                page = int(self._random.paretovariate(0.3)) % 100_000
                self._send(
                    {"page": page, "user": self._random.getrandbits(20), "region": page % 3}, self.sent
                )
                self.sent += 1
            self._producer.poll(0)

    def _send(self, record, number):
        time_ms = LONG_AGO + number * _MS_APART
        self._producer.produce(
            self._topic, json.dumps(record), partition=number % PARTITIONS, timestamp=time_ms
        )

    def stop(self):
        self._stopping.set()
        self.join()

    def close_windows(self):
        """With records that no sketch counts."""
        for number in range(3 * PARTITIONS):
            self._send({}, self.sent + 10 * MINUTE // _MS_APART + number)
        assert self._producer.flush(120) == 0
        assert not self._failures


def fault_run(broker, name, daemons, *, faults, protocol, seed, say=print):
    """Raises AssertionError unless everything was counted exactly once. Gives the figures."""
    shop, source = Shop(broker, name, daemons).create(PARTITIONS), random.Random(seed)
    config = shop.config(SKETCHES, protocol=protocol, results={"interval": "1s"})
    replicas = [daemons.start(config) for _ in range(3)]
    plan = [*FAULTS, *source.choices(FAULTS, _WEIGHTS, k=max(0, faults - len(FAULTS)))][:faults]
    source.shuffle(plan)
    traffic = Traffic(shop, seed)
    traffic.start()
    try:
        for number, fault in enumerate(plan, 1):
            at = source.randrange(len(replicas))
            # Only the victim is waited for, so a fault often meets a recovering group.
            victim = replicas[at].wait_ready()
            time.sleep(source.uniform(0, 2))
            say(f"{number}/{faults}: {fault}, after {traffic.sent:,} events")
            if fault == "broker":
                broker.kill()
                broker.start()
            elif fault == "freeze":
                victim.freeze()
                time.sleep(_PAST_SESSION[protocol] + source.uniform(0, 2))
                victim.thaw()
            else:
                if fault == "kill":
                    victim.kill()
                else:
                    assert victim.terminate() == 0
                replicas[at] = daemons.start(config)
    finally:
        traffic.stop()
    traffic.close_windows()
    # The truth is what the topic holds: across a broker crash, an idempotent producer may repeat a batch.
    records = [
        (m.timestamp()[1], json.loads(m.value())) for m in broker.read(shop.topic) if m.value() != b"{}"
    ]
    assert len({time_ms for time_ms, _ in records}) == traffic.sent
    windows = Counter(f"minutely/{record['region']}@{_minute(time_ms)}" for time_ms, record in records)

    calm = daemons.start(shop.config(SKETCHES, name=f"{name}-calm"))
    for sketch in _TABLES:
        expected = wait_events(calm, len(records), sketch, 180)
        for replica in replicas:
            result = wait_events(replica, len(records), sketch, 180)
            assert all(result.get(field) == expected.get(field) for field in ("total", "f2", "distinct"))
    for daemon in (calm, replicas[0]):
        shop.wait_stored(daemon)
    for sketch, table in _TABLES.items():
        stormy, quiet = (
            getattr(_merged(shop, daemon, sketch).state, table) for daemon in (replicas[0], calm)
        )
        assert (stormy == quiet).all(), f"the tables of {sketch} differ"
    wait_for(lambda: _finals_match(shop, windows), 120, interval=1)
    assert not any("Traceback" in daemon.log for daemon in daemons.started)
    return {"faults": dict(Counter(plan)), "events": len(records), "finals": len(windows)}


def _merged(shop, daemon, sketch):
    cells = (
        cell for image in shop.stored(daemon.config, sketch).values() for cell in image.steps[0].values()
    )
    return Summary.merged(build_config(daemon.config).sketches[sketch].plan, (cell.summary for cell in cells))


def _minute(time_ms):
    return time.strftime("%Y-%m-%dT%H:%M:00Z", time.gmtime(time_ms // 1000))


def _finals_match(shop, windows):
    found = [(key, final["events"]) for key, final in shop.finals()]
    assert sorted(found) == sorted(windows.items()), set(found) ^ windows.items()
    return True
