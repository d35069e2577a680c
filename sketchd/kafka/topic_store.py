"""Snapshots in a compacted topic."""

import contextlib
import time
from collections.abc import Collection

from confluent_kafka import KafkaException, TopicPartition

from sketchd.config import Config
from sketchd.kafka import problems, topics
from sketchd.kafka.cluster import Cluster, Unreachable
from sketchd.kafka.commit import TRANSACTION_TIMEOUT_MS, Committer
from sketchd.kafka.follower import PARTITION, Follower
from sketchd.state.mirror import Mirror
from sketchd.state.store import Change
from sketchd.state.survey import Place


class TopicStore:
    """The topic must exist."""

    def __init__(
        self,
        cluster: Cluster,
        config: Config,
        topic: str,
        mirror: Mirror,
        timeout_ms: int = TRANSACTION_TIMEOUT_MS,
    ) -> None:
        self.mirror, self.topic = mirror, topic
        self._cluster, self._group = cluster, config.name
        self.follower = Follower(
            cluster, config.name, topic, mirror, topics.check_snapshot_topic(cluster, topic)
        )
        self._committer = Committer(cluster, config, topic, timeout_ms)

    def catch_up(self, timeout: float, places: Collection[Place] = ()) -> bool:
        deadline = time.monotonic() + timeout
        # 1. A transaction that got past the fence may yet commit. Asking for its offsets waits until it ends.
        if places and not self._offsets_are_stable(places, timeout):
            return False
        # 2. Take the high watermark. Any open transaction hides later commits from the last stable offset.
        try:
            topic = self._cluster.survey([self.topic], max(1.0, min(timeout, 5.0))).get(self.topic)
        except Unreachable:
            return False
        if topic is None or PARTITION not in topic.high:
            return False
        # 3. Read up to it.
        self.follower.observe(topic)
        return self.follower.reach(topic.high[PARTITION], deadline - time.monotonic())

    def _offsets_are_stable(self, places: Collection[Place], timeout: float) -> bool:
        with contextlib.closing(self._cluster.consumer({"group.id": self._group})) as consumer:
            try:
                answers = consumer.committed([TopicPartition(*place) for place in places], timeout)
                errors = [answer.error for answer in answers if answer.error]
            except KafkaException as error:
                errors = [problems.error_of(error)]
        if errors and problems.refusal(errors[0]):
            self._cluster.note("read the group's offsets", errors[0])
        return not errors

    def commit(self, change: Change) -> None:
        self._committer.commit(change)

    def close(self) -> None:
        self.follower.stop()
