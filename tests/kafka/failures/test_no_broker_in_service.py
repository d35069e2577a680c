"""After a stall, a cluster may have given up every broker. They still answer, and list none."""

import contextlib

from sketchd.kafka.cluster import Cluster, Unreachable
from tests.support.broker import Broker
from tests.support.kafka_runtime import CRASH_VERSION
from tests.support.shop import Shop
from tests.support.wait import wait_for

# The broker is given up between any two of its heartbeats.
FLAPPING = {"broker.heartbeat.interval.ms": 5000, "broker.session.timeout.ms": 2000}


def test_a_cluster_that_lists_no_broker_ends_no_process(can_start_broker, name, daemons):
    with Broker(version=CRASH_VERSION) as broker:
        shop = Shop(broker, name, daemons).create(1)
        broker.kill()
        broker.properties |= FLAPPING
        broker.start()

        def wait_given_up():
            wait_for(lambda: not broker.admin.list_topics(timeout=10).brokers)

        def described_without_leader():
            cluster = Cluster({"bootstrap.servers": broker.address})
            wait_for(lambda: cluster.admin.list_topics(timeout=10).brokers)
            wait_given_up()
            with contextlib.suppress(Unreachable):
                topic = cluster.metadata([shop.topic])[shop.topic]
                return (topic.partitions, topic.high) == ((0,), {})

        def check_names_the_cause():
            wait_given_up()
            return "no broker in service" in " ".join(shop.check(shop.config()).out.split())

        wait_for(described_without_leader, 120)
        wait_for(check_names_the_cause, 120)
