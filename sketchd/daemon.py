"""Connects a replica to Kafka and a web server, and runs it until it is told to stop."""

import gc
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import lru_cache, partial

from sketchd.answers.view import View
from sketchd.config import Config
from sketchd.config.matching import publisher_partition
from sketchd.decoding import Decoder
from sketchd.decoding.decoder import needs_of
from sketchd.decoding.records import Needs
from sketchd.errors import SketchdError, UsageError
from sketchd.kafka.cluster import Cluster
from sketchd.kafka.membership import GroupMember
from sketchd.kafka.metadata_poller import MetadataPoller
from sketchd.kafka.outputs import Publisher, deliver_finals
from sketchd.kafka.problems import Refused
from sketchd.kafka.reader import Reader
from sketchd.kafka.topic_store import TopicStore
from sketchd.reload import Reloader
from sketchd.replica.interfaces import Membership
from sketchd.replica.replica import Replica
from sketchd.replica.standalone import Standalone
from sketchd.replica.status import Status
from sketchd.storage.directory import DirectoryStore
from sketchd.storage.mirror import Mirror
from sketchd.storage.store import Store
from sketchd.system import SYSTEM_TIME, ThreadExecutor, give_way
from sketchd.web.server import WebServer

log = logging.getLogger(__name__)

CLOSE_TIMEOUT = 6.0


class Daemon:
    def __init__(self, config: Config, embedded: bool = False, reloader: Reloader | None = None) -> None:
        self.config = config
        self.status = Status(SYSTEM_TIME)
        self.cluster = Cluster(config.kafka, embedded)
        self.closed_cleanly = True
        """False if a client still hung on an absent broker when `run` returned."""
        self._web = WebServer(config, self.status)
        self._served: Config | None = None  # the config whose address the web server holds
        self._mirror = Mirror(config.sketches.values())
        self._reloader = reloader
        self._next: Config | None = None
        self._fallback: Config | None = None  # what to go back to, until a reloaded config is ready
        self._resources = ExitStack()
        self._executors: list[ThreadExecutor] = []
        self._stopping = False
        for topic in config.topics.values():
            Decoder(topic)  # a bad schema file need not wait for the broker

    @property
    def url(self) -> str:
        return self._web.url

    def stop(self) -> None:
        """Safe in a signal handler, and from any thread."""
        self._stopping = True

    def run(self) -> None:
        try:
            while True:
                failure = self._run_config()
                if self._stopping or self._next is None:
                    return
                self._switch(self._next, failure)
        finally:
            closer = ThreadExecutor("close")
            closer.submit(self._resources.close)
            closer.submit(self._web.stop)
            self.closed_cleanly = closer.stop(CLOSE_TIMEOUT) and self.closed_cleanly

    def _run_config(self) -> bool:
        """Until told to stop, or there is a next config. True if that is the old one, as this one failed."""
        try:
            if replica := self._start():
                while self._goes_on():
                    replica.step()
                    give_way(self._executors)
                log.info("stopping" if self._stopping else "changing to the new config")
                replica.stop()
        except Exception as error:
            if self._fallback is None:
                raise
            self._refuse(error)
            self._next, self._fallback = self._fallback, None
            return True
        self._fallback = self._fallback or self.config
        return False

    def _goes_on(self) -> bool:
        if self._fallback and self.status.ready:
            self._fallback = None
            log.info("the new config is running")
        if self._reloader:
            try:
                self._next = self._reloader.poll(self.config)
            except Exception as error:
                self._refuse(error)
        return not (self._stopping or self._next)

    def _refuse(self, error: Exception) -> None:
        self.status.reload_failed = True
        unforeseen = None if isinstance(error, SketchdError) else error
        log.error("cannot reload, so the old config goes on: %s", error, exc_info=unforeseen)

    def _switch(self, config: Config, failure: bool) -> None:
        """End all that belongs to one config but the web server, as if the process had ended."""
        closer = ThreadExecutor("close")
        closed = closer.submit(self._resources.pop_all().close)
        closer.stop(CLOSE_TIMEOUT)
        # Kafka fences a writer that lingers. A directory has only its lock, which is let go last.
        while self.config.snapshots.directory and not (self._stopping or closer.wait(closed, 0.1)):
            self.status.beat()
        self.closed_cleanly &= closed.done()
        self.config, self._next = config, None
        self.status.release()
        self.status = Status(SYSTEM_TIME)
        self.status.reload_failed = failure
        self.cluster = Cluster(config.kafka, self.cluster.embedded)
        self._mirror = Mirror(config.sketches.values())

    def _start(self) -> Replica | None:
        """None if told to stop, or given another config, before the broker answered."""
        reloaded = self._served is not None
        directory = self._open_directory()
        self._listen()
        if reloaded:
            # The state and clients of the config before hold cycles, and may have been frozen.
            gc.unfreeze()
            gc.collect()
            gc.freeze()
        metadata = MetadataPoller(self.cluster, self.config)
        self._resources.callback(metadata.stop)
        if (store := self._connect(metadata, directory)) is None:
            return None
        return Replica(
            self.config,
            self.status,
            time=SYSTEM_TIME,
            metadata=metadata,
            store=store,
            publish=self._publisher(),
            reader=self._resources.enter_context(closing(self._reader())),
            group=self._alone(metadata) if directory else self._join_group(metadata),
            executors=self._executor,
        )

    def _listen(self) -> None:
        """The port stays open from one config to the next, unless the address changes."""
        old, new = self._served and self._served.http, self.config.http
        if old and (old.host, old.port) == (new.host, new.port):
            self._web.show(self.config, self.status)
        else:
            if old and old.port == new.port:  # the two addresses may overlap
                self._web.stop()
                self._served = None
            web = WebServer(self.config, self.status).start()
            self._web.stop()
            self._web = web
            log.info("%s is serving on %s", self.config.name, self.url)
        self._served = self.config

    def _open_directory(self) -> Store | None:
        if self.config.snapshots.directory is None:
            return None
        results = self.config.results
        deliver = partial(deliver_finals, self.cluster, results.history_topic) if results.enabled else None
        store = DirectoryStore(self.config.snapshots.directory, self._mirror, deliver)
        store.lock()
        self._resources.callback(store.close)
        store.load()
        store.require_readable(
            [(sketch.name, sketch.fingerprint) for sketch in self.config.sketches.values()]
        )
        return store

    def _connect(self, metadata: MetadataPoller, directory: Store | None) -> Store | None:
        """Wait for the broker and the snapshot topic."""
        topic = self.config.snapshots.topic
        while self._goes_on():
            self.status.beat()
            self.status.waiting_for = metadata.waiting_for
            if metadata.refusal:
                raise metadata.refusal
            if (latest := metadata.latest) and (directory or topic in latest.topics):
                try:
                    return directory or self._resources.enter_context(
                        closing(TopicStore(self.cluster, self.config, str(topic), self._mirror))
                    )
                except (Refused, UsageError):
                    raise
                except SketchdError as error:
                    log.warning("waiting: %s", error)
                    time.sleep(1)
            time.sleep(0.02)
        return None

    def _reader(self) -> Reader:
        entries = self.config.topics.values()

        @lru_cache(maxsize=1024)
        def needs(topic: str) -> Needs:
            return needs_of([entry for entry in entries if entry.match or entry.name == topic])

        return Reader(self.cluster, self.config.name, needs=needs)

    def _publisher(self) -> Callable[[View], None]:
        if not self.config.results.enabled:
            return lambda view: None
        return self._resources.enter_context(
            closing(Publisher(self.cluster, self.config, self.status))
        ).publish

    def _alone(self, metadata: MetadataPoller) -> Membership:
        also = [publisher_partition(self.config)] if self.config.matching else []
        return Standalone(self.config.named_topics, metadata, also)

    def _join_group(self, metadata: MetadataPoller) -> Membership:
        return self._resources.enter_context(closing(GroupMember(self.cluster, self.config, metadata)))

    def _executor(self, name: str) -> ThreadExecutor:
        executor = ThreadExecutor(name)
        self._resources.callback(executor.stop, CLOSE_TIMEOUT)
        self._executors.append(executor)
        self._resources.callback(self._executors.remove, executor)
        return executor
