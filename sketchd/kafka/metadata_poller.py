"""Asks the cluster once a second about its topics, and creates ours where they are missing."""

import logging
import threading
import time
from collections.abc import Collection, Mapping

from sketchd.config import Config, matching
from sketchd.counting.metadata import ClusterMetadata
from sketchd.errors import SketchdError, UsageError
from sketchd.kafka import group_offsets, topics
from sketchd.kafka.checks.compaction import CompactionWatch
from sketchd.kafka.cluster import Cluster
from sketchd.kafka.problems import Refused
from sketchd.kafka.versions import require_new_enough, require_topic_id

log = logging.getLogger(__name__)

EVERY = 1.0
TIMEOUT = 2.5
_LIST_EVERY = 2.5  # seconds. A large cluster's list of topics is long
_REMIND_AFTER = 30.0


class MetadataPoller:
    def __init__(self, cluster: Cluster, config: Config) -> None:
        self._cluster, self._config = cluster, config
        self._own = list(topics.own_topics(config))
        self._compaction = CompactionWatch(cluster, config)
        self.latest: ClusterMetadata | None = None
        self.waiting_for: str | None = "the broker"
        self.refusal: SketchdError | None = None
        self._said: tuple[str | None, float] = None, 0.0
        self._matched: Mapping[str, list[str]] = {}
        self._left_out: Collection[str] = ()
        self._list_at = 0.0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="metadata", daemon=True)
        self._thread.start()

    def ask(self) -> ClusterMetadata | None:
        try:
            return self._ask()
        except SketchdError:
            return None  # the next poll reports it

    def topic_ids(self, topics: Collection[str]) -> Mapping[str, str]:
        return (
            dict.fromkeys(topics, "") if self._cluster.embedded else self._cluster.topic_ids(topics, TIMEOUT)
        )

    def _ask(self) -> ClusterMetadata:
        at, matched = time.monotonic(), self._matched
        names = {*self._config.named_topics, *self._own}.union(*matched.values())
        found = self._cluster.metadata(names, TIMEOUT)
        there = {entry: [name for name in own if name in found] for entry, own in matched.items()}
        for name in set[str]().union(*there.values()):
            require_topic_id(name, found[name].id)
        return ClusterMetadata(at, self._compaction.added_to(found, there), there)

    def _find_matches(self) -> None:
        if not self._config.matching or time.monotonic() < self._list_at:
            return
        existing = self._cluster.topic_names(TIMEOUT)
        matched, left_out = (
            matching.matched(self._config, existing),
            matching.left_out(self._config, existing),
        )
        for entry, names in matched.items():
            if names != self._matched.get(entry):
                log.info("%s matches %s", entry, ", ".join(names) or "no topic now")
        for name in left_out.keys() - self._left_out:
            log.info("`match` leaves out the topic %s: %s", name, left_out[name])
        self._matched, self._left_out, self._list_at = matched, left_out, time.monotonic() + _LIST_EVERY

    def _run(self) -> None:
        while True:
            began, created = time.monotonic(), False
            try:
                self._find_matches()
                metadata = self._ask()
                # Before anything is created or joined.
                if self.latest is None and self._config.snapshots.topic and not self._cluster.embedded:
                    require_new_enough(self._cluster, self._config.snapshots.topic)
                    group_offsets.require_ours(self._cluster, self._config)
                for name in self._own:
                    if name not in metadata.topics:
                        topics.create(self._cluster, self._config, name)
                        created = True
            except SketchdError as error:
                self.refusal = error if isinstance(error, Refused | UsageError) else None
                self._wait_for("the broker", f"waiting: {error}")
            else:
                self.latest, self.refusal = metadata, None
                if missing := ", ".join(
                    name for name in self._config.named_topics if name not in metadata.topics
                ):
                    self._wait_for(
                        f"the topic {missing}", f"waiting for the topic {missing}, which does not exist yet"
                    )
                else:
                    self._wait_for(None, "connected: the broker answers, and every topic is there")
            if self._stopping.wait(0.1 if created else max(0.1, began + EVERY - time.monotonic())):
                return

    def _wait_for(self, what: str | None, message: str) -> None:
        self.waiting_for = what
        said, when = self._said
        if what != said or (what and time.monotonic() - when >= _REMIND_AFTER):
            self._said = what, time.monotonic()
            # A refusal at the start ends the daemon, which then gives the message.
            if self.latest or not self.refusal:
                log.log(logging.WARNING if what else logging.INFO, "%s", message)

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(0.5)
