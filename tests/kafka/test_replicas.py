"""Several daemons in one group."""

import json
import time

import pytest

from tests.support.shop import MINUTELY, PAGES, QUICK, clicks, wait_events, wait_shared
from tests.support.wait import wait_for

USERS = {"users": {"type": "hyperloglog", "key": "user"}}


@pytest.mark.parametrize("protocol", QUICK)
def test_four_replicas_starting_a_second_apart_count_once_and_one_publishes(shop, protocol):
    shop.create()
    replicas = []
    for number in range(4):
        began = time.monotonic()
        replicas.append(shop.start(protocol=protocol))
        shop.send(clicks(5000, 5000 * number))
        time.sleep(max(0, began + 1 - time.monotonic()))  # the pace is what is tested
    publisher, *others = wait_shared(replicas)
    shop.send(clicks(5000))

    assert all(wait_events(replica, 25_000)["complete"] for replica in replicas)
    wait_for(lambda: publisher.metric("sketchd_window_events") == 25_000)
    assert [other.metric("sketchd_window_events") for other in others] == [None] * 3
    assert sum(replica.metric("sketchd_records_consumed_total") for replica in replicas) >= 25_000


def test_a_takeover_never_publishes_less_than_was_committed(shop):
    shop.create().send(clicks(4000))
    publisher, heir = wait_shared([shop.start(), shop.start()])
    shop.wait_stored(publisher)
    shop.broker.delete_records(shop.topic)
    wait_for(lambda: shop.published().get("pages", {}).get("events") == 4000)
    before = len(shop.broker.read(f"{shop.name}.results"))

    publisher.kill()
    wait_for(lambda: heir.metric("sketchd_window_events") is not None)
    shop.send(clicks(100))
    wait_for(lambda: shop.published()["pages"]["events"] == 4100)
    assert (
        min(json.loads(m.value())["events"] for m in shop.broker.read(f"{shop.name}.results")[before:])
        >= 4000
    )


def test_a_rolling_change_of_config_harms_neither_side(shop):
    shop.create().send_minute(0, 1000)
    old_config, new_config = PAGES | {"gone": {"type": "ams", "key": "page"}}, PAGES | USERS | MINUTELY
    old = shop.start(old_config)
    wait_events(old, 1000)
    new = shop.start(new_config)
    wait_shared([old, new])
    # More closed windows than a shard may hold, while half of the partitions do not run the sketch.
    shop.send(clicks(2400), timestamps=[1_700_000_105_000 + n // 8 * 60_000 for n in range(2400)])
    for daemon in (old, new):
        assert wait_events(daemon, 3400)["complete"]
    assert not new.result("users")["complete"]

    assert old.terminate() == 0
    assert wait_events(new, 3400, "users")["complete"]
    assert new.result("pages")["events"] == 3400
    shop.wait_finals([1000, *[8] * 299])
    wait_for(lambda: shop.published().keys() == {"pages", "users", "minutely"})

    assert new.terminate() == 0
    assert wait_events(shop.start(old_config).wait_ready(), 3400, "gone")["complete"]


def test_a_rollback_finds_its_old_state(shop):
    first, changed = ({"pages": {"type": "count_min", "key": "user", "seed": seed}} for seed in (1, 2))
    shop.create().send(clicks(20_000))
    daemon = shop.start(first)
    before = wait_events(daemon, 20_000)
    assert daemon.terminate() == 0
    daemon = shop.start(changed)
    wait_events(daemon, 20_000)
    assert daemon.terminate() == 0
    shop.broker.delete_records(shop.topic)

    daemon = shop.start({"pages": {"top": 20, **first["pages"]}}).wait_ready()
    after = daemon.result("pages")
    assert (after["events"], after["offsets"], after["complete"]) == (20_000, before["offsets"], True)
    assert daemon.get("/v1/sketches/pages/count?key=7").json()["upper"] >= 1
