"""One daemon on real Kafka."""

import gzip
import json
import subprocess
import sys
from collections import Counter
from itertools import pairwise

from confluent_kafka import ConsumerGroupTopicPartitions, Producer, TopicPartition
from confluent_kafka.admin import ConfigResource

from tests.support.data import shared_data
from tests.support.shop import PAGES, Shop, clicks, wait_events
from tests.support.wait import wait_for

BY_USER = {
    "users": {"type": "misra_gries", "key": "user"},
    "skew": {"type": "ams", "key": "user"},
    "distinct": {"type": "hyperloglog", "key": "user"},
}


def holds(estimate, truth):
    return estimate["lower"] <= truth <= estimate["upper"]


def assert_edit_truths(results):
    assert {result["events"] for result in results.values()} == {39_244}
    assert results["users"]["top"][0]["key"] == "editor-2688"
    assert holds(results["users"]["top"][0], 3385)
    assert holds(results["skew"]["f2"], 22_472_096)
    assert holds(results["distinct"]["distinct"], 10_531)


def test_real_edits_survive_a_crash_after_their_input_is_gone(shop):
    file = shared_data("wikipedia-edits.jsonl.gz")
    edits = gzip.decompress(file.read_bytes()).splitlines()
    shop.create().send(edits[: len(edits) // 2])
    first = shop.start(BY_USER).wait_ready()
    shop.wait_stored(first, "users")
    shop.broker.delete_records(shop.topic)
    first.kill()
    shop.send(edits[len(edits) // 2 :])

    daemon = shop.start(BY_USER)
    results = {name: wait_events(daemon, 39_244, name) for name in BY_USER}
    assert_edit_truths(results)
    wait_for(lambda: shop.published() == {name: daemon.result(name) for name in BY_USER})
    assert all(daemon.result(name)["complete"] for name in BY_USER)
    assert daemon.metric("sketchd_top_weight", key="editor-2688") == results["users"]["top"][0]["estimate"]
    assert daemon.metric("sketchd_f2_upper", sketch="skew") == results["skew"]["f2"]["upper"]
    assert daemon.metric("sketchd_distinct_keys_lower") == results["distinct"]["distinct"]["lower"]

    scan = subprocess.check_output([sys.executable, "-m", "sketchd", "scan", "-c", daemon.config_path, file])
    assert_edit_truths({result["sketch"]: result for result in map(json.loads, scan.splitlines())})


def test_a_join_of_two_topics_holds_the_exact_size(shop):
    edits = gzip.decompress(shared_data("wikipedia-edits.jsonl.gz").read_bytes()).splitlines()
    sides = {"left": edits[::3], "right": [edit for at, edit in enumerate(edits) if at % 3]}
    kinds = ("ams", "count_sketch", "count_min", "hyperloglog")
    topics = {}
    for side, records in sides.items():
        shop.broker.produce(shop.broker.create_topic(f"{shop.name}-{side}", 2), records)
        topics[f"{shop.name}-{side}"] = {
            "sketches": {f"{side}_{k}": {"type": k, "key": "user"} for k in kinds}
        }
    daemon = shop.start(topics=topics, joins={k: {"left": f"left_{k}", "right": f"right_{k}"} for k in kinds})
    for side, records in sides.items():
        wait_events(daemon, len(records), f"{side}_ams")

    left, right = (Counter(json.loads(edit)["user"] for edit in records) for records in sides.values())
    joins = {kind: daemon.get(f"/v1/joins/{kind}").json() for kind in kinds}
    size = sum(count * right[user] for user, count in left.items())
    for kind in kinds[:3]:
        estimate = joins[kind]["inner_product"]
        assert holds(estimate, size)
        assert size / 2 < estimate["lower"] < estimate["upper"] < 2 * size
    assert holds(joins["hyperloglog"]["union"], len(left.keys() | right.keys()))
    assert holds(joins["hyperloglog"]["intersection"], len(left.keys() & right.keys()))
    wait_for(lambda: shop.published().get("ams") == joins["ams"])


def test_sigterm_stores_state_and_offsets_and_ends_with_0(shop):
    shop.create().send(clicks(1000))
    daemon = shop.start(snapshots={"interval": "1h"})
    wait_events(daemon, 1000)
    assert shop.stored(daemon.config) == {}
    assert daemon.terminate() == 0

    assert sum(image.position.next_offset for image in shop.stored(daemon.config).values()) == 1000
    wanted = ConsumerGroupTopicPartitions(shop.name, [TopicPartition(shop.topic, p) for p in range(4)])
    group = shop.broker.admin.list_consumer_group_offsets([wanted])[shop.name].result()
    assert [place.offset for place in group.topic_partitions] == [250] * 4
    assert not shop.broker.admin.describe_consumer_groups([shop.name])[shop.name].result().members
    for topic in (shop.snapshot_topic, f"{shop.name}.results"):
        resource = ConfigResource("topic", topic)
        assert (
            shop.broker.admin.describe_configs([resource])[resource].result()["cleanup.policy"].value
            == "compact"
        )


def test_aborted_input_is_not_counted_and_lag_ends_at_zero(shop):
    daemon = shop.create(1).start().wait_ready()
    producer = Producer(shop.broker.settings({"transactional.id": shop.name}))
    producer.init_transactions()
    for count, end in [(10, producer.commit_transaction), (500, producer.abort_transaction)] * 2:
        producer.begin_transaction()
        for click in clicks(count):
            producer.produce(shop.topic, json.dumps(click))
        producer.flush()
        end()

    wait_for(lambda: daemon.result("pages")["offsets"] == {"0": 1024})
    assert daemon.result("pages")["events"] == 20
    wait_for(lambda: daemon.metric("sketchd_consumer_lag_records") == 0)


def test_it_waits_for_the_broker_and_the_topic_and_says_so(own_broker, name, daemons):
    shop = Shop(own_broker, name, daemons)
    own_broker.kill()
    daemon = daemons.start(shop.config(), arguments=["--log-json"])
    wait_for(lambda: f"cannot reach a broker at {own_broker.address}" in daemon.log)
    assert (daemon.get("/healthz").status_code, daemon.get("/readyz").status_code) == (200, 503)
    own_broker.start()
    wait_for(lambda: f"waiting for the topic {shop.topic}" in daemon.log)
    shop.create().send(clicks(100))
    wait_events(daemon, 100)
    assert all({"time", "level", "message"} <= json.loads(line).keys() for line in daemon.log.splitlines())

    own_broker.kill()
    assert daemon.terminate() == 0


def test_bad_records_are_counted_and_logged_at_a_bounded_rate(shop):
    shop.create(1).send([*clicks(7), *[b"{", {"user": 1}] * 5000, *clicks(3)])
    daemon = shop.start()
    wait_events(daemon, 10)
    assert daemon.metric("sketchd_records_consumed_total") == 10_010
    for reason in ("malformed", "missing_key"):
        assert daemon.metric("sketchd_records_skipped_total", reason=reason) == 5000
    assert "partition 0 offset 7:" in daemon.log
    assert daemon.log.count("skipped") < 10


def test_an_idle_daemon_writes_nothing_and_a_change_only_its_chunks(shop):
    sketches = PAGES | {"users": {"type": "count_min", "key": "user", "width": 1 << 18, "depth": 5}}
    shop.create(2).send(clicks(20_000))
    daemon = shop.start(sketches)
    wait_events(daemon, 20_000)
    shop.wait_stored(daemon)
    wait_for(lambda: shop.published().get("users") == daemon.result("users"))
    written = {topic: shop.broker.read(topic) for topic in (shop.snapshot_topic, f"{shop.name}.results")}
    ages = [0.0]
    while sum(later < earlier for earlier, later in pairwise(ages)) < 4:  # four intervals
        ages.append(daemon.metric("sketchd_snapshot_age_seconds"))
    assert all(len(shop.broker.read(topic)) == len(before) for topic, before in written.items())

    shop.send([{"page": "/new"}], partition=1)
    shop.wait_stored(daemon)
    new = [
        m.key().decode().split("/")
        for m in shop.broker.read(shop.snapshot_topic)[len(written[shop.snapshot_topic]) :]
    ]
    assert sorted((key[0], key[2], len(key)) for key in new) == [
        ("pages", "1", 3),
        ("pages", "1", 4),
        ("users", "1", 3),
    ]


def test_a_snapshot_topic_that_deletes_is_refused(shop):
    shop.create().broker.create_topic(shop.snapshot_topic, 1, {"cleanup.policy": "compact,delete"})
    daemon = shop.start()
    assert daemon.wait_exit() == 2
    assert "cleanup.policy=compact,delete" in daemon.log
    assert "Traceback" not in daemon.log
