"""Clients that fail for good, lose contact, or are refused by their group."""

import re
import shutil
import time

import pytest

from tests.support.broker import Broker
from tests.support.cluster import Brokers
from tests.support.kafka_runtime import CRASH_VERSION
from tests.support.shop import PAGES, QUICK, Shop, clicks, wait_events
from tests.support.wait import wait_for


@pytest.fixture(scope="module")
def linked(can_start_broker):
    """One broker that forgets an idle transactional id within seconds."""
    forgetful = {
        "transactional.id.expiration.ms": 1000,
        "transaction.remove.expired.transaction.cleanup.interval.ms": 300,
    }
    with Brokers(1, forgetful) as broker:
        yield broker


def start_with(shop, **kafka):
    config = shop.config()
    config["kafka"] |= kafka
    return shop.daemons.start(config)


def test_a_replica_that_is_cut_off_says_so_and_is_not_complete(linked, name, daemons):
    shop = Shop(linked, name, daemons).create()
    shop.send(clicks(100))
    daemon = start_with(shop, **{"bootstrap.servers": linked.link.address})
    assert wait_events(daemon.wait_ready(), 100)["complete"]
    shop.wait_stored(daemon)
    linked.link.cut()
    try:
        shop.send(clicks(4000))
        wait_for(lambda: not daemon.result("pages")["complete"], 30)
        assert daemon.metric("sketchd_broker_contact_age_seconds") >= 15
    finally:
        linked.link.mend()
    assert wait_for(lambda: (result := daemon.result("pages"))["complete"] and result)["events"] == 4100
    assert daemon.metric("sketchd_broker_contact_age_seconds") < 15


def test_the_input_is_fetched_once(linked, name, daemons):
    shop = Shop(linked, name, daemons).create()
    daemon = start_with(shop, **{"bootstrap.servers": linked.link.address}).wait_ready()
    shop.send(clicks(4))
    wait_events(daemon, 4)
    before, records = linked.link.bytes, [{"page": "/", "text": "x" * 1000}] * 10_000
    shop.send(records)
    wait_events(daemon, 10_004)
    shop.send(clicks(4))
    wait_events(daemon, 10_008)
    assert 10e6 < linked.link.bytes - before < 13e6


def test_snapshots_go_on_after_the_transactional_id_has_expired(linked, name, daemons):
    shop = Shop(linked, name, daemons).create(1)
    daemon = shop.start().wait_ready()

    def expired():
        shop.wait_stored(daemon)
        time.sleep(2.5)  # idleness is the cause
        shop.send(clicks(10))
        shop.wait_stored(daemon)
        return daemon.metric("sketchd_snapshot_failures_total")

    wait_for(expired)
    assert wait_events(daemon, sum(linked.end_offsets(shop.topic).values()))["complete"]


def keep_copies(broker, folders, directory):
    """Gives a function that crashes the broker, and starts it with these partitions as they are now."""
    data = broker.directory / "data"
    for folder in folders:
        shutil.copytree(data / folder, directory / folder)

    def go_back():
        broker.kill()
        for folder in folders:
            shutil.rmtree(data / folder)
            shutil.copytree(directory / folder, data / folder)
        broker.start()

    return go_back


def test_partitions_that_lose_their_tails(can_start_broker, name, daemons, tmp_path):
    """The broker comes back with older copies of the input and of the results, as after a power cut."""
    with Broker({"log.flush.interval.messages": 1}, version=CRASH_VERSION) as broker:
        shop = Shop(broker, name, daemons).create(1)
        shop.send(clicks(1000))
        running, stopped = shop.start(), shop.start(name=f"{name}-stopped")
        wait_for(lambda: shop.published().get("pages", {}).get("events") == 1000)
        go_back = keep_copies(broker, [f"{shop.topic}-0", f"{name}.results-0"], tmp_path)
        for events in range(1050, 1501, 50):
            shop.send(clicks(50))
            wait_for(lambda events=events: shop.published()["pages"]["events"] == events)
        wait_events(stopped, 1500)
        assert stopped.terminate() == 0
        shop.wait_stored(running)

        running.freeze()
        go_back()
        shop.send([{"page": "/new"}] * 700)

        def counts_what_replaced_the_tail(daemon):
            result = wait_events(daemon, 2200)
            assert (result["complete"], result["offsets"]) == (False, {"0": 1700})
            assert (result["top"][0]["key"], result["top"][0]["lower"]) == ("/new", 700)
            assert daemon.metric("sketchd_input_gaps_total", cause="truncated") == 1

        counts_what_replaced_the_tail(daemons.start(stopped.config | {"http": {}}))
        running.thaw()
        wait_for(lambda: shop.published()["pages"]["events"] > 1500, what="results to be written again")
        counts_what_replaced_the_tail(running)


def test_a_quiet_partition_loses_a_tail_that_one_sketch_had_read(can_start_broker, name, daemons, tmp_path):
    """The other sketch stands at the log's new end, where a read meets no error."""
    both = PAGES | {"users": {"type": "hyperloglog", "key": "user"}}
    with Broker({"log.flush.interval.messages": 1}, version=CRASH_VERSION) as broker:
        shop = Shop(broker, name, daemons).create(1)

        def count(sketches, events):
            shop.send(clicks(100))
            daemon = shop.start(sketches)
            wait_events(daemon, events)
            assert daemon.terminate() == 0

        count(both, 100)
        go_back = keep_copies(broker, [f"{shop.topic}-0"], tmp_path)
        count(PAGES, 200)
        go_back()

        daemon = shop.start(both).wait_ready()
        wait_for(lambda: daemon.result("pages")["offsets"] == {"0": 100}, 30, what="the loss to be seen")
        assert daemon.metric("sketchd_input_gaps_total", cause="truncated") == 1
        assert [daemon.result(sketch)["complete"] for sketch in both] == [False, True]


def test_a_fenced_static_member_stops_with_a_message(shop):
    shop.create()
    first = start_with(shop, **{"group.instance.id": "twin"}).wait_ready()
    second = start_with(shop, **{"group.instance.id": "twin"})
    assert first.wait_exit(40) == 1
    assert 'has taken our group.instance.id, "twin"' in first.log
    shop.send(clicks(100))
    wait_events(second, 100)


def test_a_replica_that_its_group_refuses_is_not_ready_and_says_why(shop):
    shop.create()
    daemon = start_with(shop, **{"session.timeout.ms": 500, "heartbeat.interval.ms": 100})

    def reason():
        reply = daemon.get("/readyz")
        return reply.status_code == 503 and re.search("a place in the group .* session timeout", reply.text)

    wait_for(reason, 30)
    wait_for(lambda: daemon.get("/v1/status").json()["uptime_seconds"] > 18)  # a standby is ready by then
    assert reason()


@pytest.mark.parametrize("protocol", QUICK)
def test_a_standby_is_ready(shop, protocol):
    shop.create(1).start(protocol=protocol).wait_ready()
    shop.start(protocol=protocol).wait_ready()


def test_an_eager_assignor_works(shop):
    shop.create().send(clicks(100))
    first = start_with(shop, **{"partition.assignment.strategy": "range"})
    wait_events(first, 100)
    second = start_with(shop, **{"partition.assignment.strategy": "range"}).wait_ready()
    shop.send(clicks(100))
    assert [wait_events(daemon, 200)["complete"] for daemon in (first, second)] == [True, True]
