"""Under the `consumer` protocol, the reply that brings a member new partitions can come too late."""

import contextlib
import time

from confluent_kafka import Consumer

from tests.support.cluster import Brokers
from tests.support.shop import Shop, owned
from tests.support.wait import wait_for


def test_a_partition_whose_assignment_timed_out_is_still_counted(can_start_broker, name, daemons):
    with Brokers(1) as broker, contextlib.ExitStack() as stack:
        shop = Shop(broker, name, daemons).create(6)
        config = shop.config(protocol="consumer")
        assert daemons.start(config).wait_ready().terminate() == 0  # so that the group is sketchd's

        # Other members, which let a partition go only when they are polled.
        settings = broker.settings({"group.id": name, "group.protocol": "consumer"})
        quick, slow = (stack.enter_context(contextlib.closing(Consumer(settings))) for _ in range(2))
        for member in quick, slow:
            member.subscribe([shop.topic], on_revoke=lambda *_: None)

        def shares(*members):
            for member in members:
                member.poll(0)
            return [len(member.assignment()) for member in members]

        wait_for(lambda: shares(quick, slow) == [3, 3])
        daemon = daemons.start(
            config | {"kafka": config["kafka"] | {"bootstrap.servers": broker.link.address}}
        )
        wait_for(lambda: shares(quick) == [2] and daemon.is_ready() and len(owned(daemon)) == 1)

        # A heartbeat waits in the link until it has timed out. Then the broker answers it with the partition.
        time.sleep(1.2)  # until the first partition is acknowledged
        broker.link.cut()
        wait_for(lambda: shares(slow) == [2])
        time.sleep(2.5)
        broker.link.mend()

        wait_for(lambda: shares(quick, slow) == [2, 2] and len(owned(daemon)) == 2)
        assert "Traceback" not in daemon.log
        assert "REQTMOUT" not in daemon.log
