"""When to take a snapshot, and what goes into it. Only taking the images holds up the consuming thread."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import NamedTuple

from sketchd.config import Config, SketchConfig
from sketchd.state import finals, layout
from sketchd.state.answering import wall_clock
from sketchd.state.image import Image
from sketchd.state.layout import FINALS, Mark, Unit
from sketchd.state.ledger import Ledger
from sketchd.state.results import Result
from sketchd.state.shard import Shard
from sketchd.state.status import Status
from sketchd.state.store import Change, CommitFailed, Fence, Store
from sketchd.state.survey import Place
from sketchd.state.windows import is_tumbling
from sketchd.state.worker import Worker
from sketchd.state.writer import ShardWriter

log = logging.getLogger(__name__)

_LOOK_EVERY = 0.05  # seconds between looks for a reason to commit early
_FIRST_RETRY = 0.5


class _Entry(NamedTuple):
    shard: Shard
    writer: ShardWriter
    image: Image


class _Job(NamedTuple):
    """All that a commit rests on, taken at one moment."""

    entries: Sequence[_Entry]
    whole: bool
    membership: object
    offsets: Mapping[Place, Sequence[tuple[ShardWriter, int]]]
    published: Sequence[
        tuple[SketchConfig, Sequence[int]]
    ]  # tumbling sketches, with their topic's partitions
    taken_at: float


class Snapshotter:
    def __init__(
        self, config: Config, store: Store, ledger: Ledger, status: Status, membership: Callable[[], object]
    ) -> None:
        self._config, self._store, self._ledger, self._status = config, store, ledger, status
        self._membership = membership
        self._tumbling = list(filter(is_tumbling, config.sketches.values()))
        self.worker = Worker("snapshots")
        self._running: tuple[_Job, Future[bool]] | None = None
        self._due = time.monotonic() + config.snapshots.interval
        self._next_look = 0.0
        self._retry = _FIRST_RETRY
        self._restarts = store.mirror.restarts
        self._marks: dict[str, int] = {}  # as committed from here, which the mirror may not show yet
        self._marks_in_doubt = False

    def tick(self) -> None:
        now = time.monotonic()
        if not self._collect() or now < self._next_look:
            return
        self._next_look = now + _LOOK_EVERY
        self._ledger.follow_finals()
        if self._restarts != self._store.mirror.restarts:
            self._restarts, self._due = self._store.mirror.restarts, now
            for writer in self._ledger.writers.values():
                writer.doubt_everything()
        if now >= self._due:
            self._due = now + self._config.snapshots.interval
            self._start(list(self._ledger.writers), whole=True)
        elif (urgent := self._urgent()) or any(self._due_steps(*entry) for entry in self._published()):
            self._start(urgent, whole=False)

    def snapshot(self, timeout: float) -> None:
        """Store everything now, and wait. If that fails, the next owner reads on from the last snapshot."""
        deadline = time.monotonic() + timeout
        if self._collect(timeout):
            self._start(list(self._ledger.writers), whole=True)
            if self._collect(deadline - time.monotonic()):
                return
        log.warning("the snapshot did not finish in %g s; what it holds will be read again", timeout)

    def _urgent(self) -> list[Shard]:
        """The shards that something waits for: a start to be fixed, or a window to become final."""
        urgent = [shard for shard in self._ledger.writers if shard.unsettled]
        for sketch in self._tumbling:
            shards = self._ledger.shards(sketch)
            steps = self._steps_anywhere(sketch).union(*(shard.steps.held() for shard in shards))
            for shard in shards:
                writer = self._ledger.writers[shard]
                if not shard.unsettled and (
                    not writer.position or writer.closes_window(shard.position(), steps)
                ):
                    urgent.append(shard)
        return urgent

    def _steps_anywhere(self, sketch: SketchConfig) -> set[int]:
        return set(finals.steps_from(self._store.mirror.images(sketch), self._mark(sketch)))

    def _published(self) -> list[tuple[SketchConfig, Sequence[int]]]:
        publishes = self._ledger.publishes()
        return [(s, self._ledger.topics[s.topic].partitions) for s in self._tumbling if s.topic in publishes]

    def _mark(self, sketch: SketchConfig) -> int | None:
        marks = self._marks.get(sketch.name), self._store.mirror.mark(sketch)
        return max((mark for mark in marks if mark is not None), default=None)

    def _due_steps(self, sketch: SketchConfig, partitions: Sequence[int]) -> list[int]:
        return finals.due_steps(self._store.mirror.images(sketch), partitions, self._mark(sketch))

    def _start(self, shards: Sequence[Shard], whole: bool) -> None:
        writers = self._ledger.writers
        offsets = {
            place: [(writers[shard], shard.next_offset) for shard in partition.shards.values()]
            for place, partition in self._ledger.partitions.items()
        }
        entries = [_Entry(shard, writers[shard], shard.image()) for shard in shards]
        job = _Job(entries, whole, self._membership(), offsets, self._published(), time.time())
        self._running = job, self.worker.submit(partial(self._commit, job))

    def _collect(self, timeout: float = 0) -> bool:
        """Whether no snapshot is under way."""
        if self._running is None:
            return True
        job, future = self._running
        if not (future.done() or (timeout > 0 and wait([future], timeout).done)):
            return False
        self._running = None
        if future.result():
            self._retry = _FIRST_RETRY
            for entry in job.entries:
                entry.shard.unsettled = False
        else:
            self._due = self._next_look = time.monotonic() + self._retry
            self._retry = min(2 * self._retry, max(_FIRST_RETRY, self._config.snapshots.interval))
        return True

    def _commit(self, job: _Job) -> bool:
        """On the worker's thread."""
        began, status = time.monotonic(), self._status.snapshots
        drafts = {}
        for _, writer, image in job.entries:
            steps = self._steps_anywhere(writer.sketch).union(image.steps) if writer.sketch.window else ()
            if draft := writer.draft(image, steps, wall_clock()):
                drafts[writer] = draft
        results, marks = self._finals(job)
        if drafts or marks:
            writes = {key: value for draft in drafts.values() for key, value in draft.writes.items()}
            offsets = {
                place: min(
                    w.position.next_offset if w.position and w not in drafts else live for w, live in shards
                )
                for place, shards in job.offsets.items()
            }
            encoded = {
                Unit.of(self._config.sketches[n], FINALS).key(): layout.encode(Mark(m))
                for n, m in marks.items()
            }
            try:
                self._store.commit(Change(writes, results, encoded, Fence(job.membership, offsets)))
            except CommitFailed as error:
                for writer, draft in drafts.items():
                    writer.failed(draft)
                self._marks_in_doubt |= bool(marks)
                status.failures, status.error = status.failures + 1, str(error)
                log.warning("the snapshot failed, and will be tried again: %s", error)
                return False
            for writer, draft in drafts.items():
                writer.committed(draft)
            self._marks |= marks
            self._status.finals_written += len(results) if self._config.results.enabled else 0
            status.last_bytes = sum(len(value or b"") for value in writes.values())
            status.last_seconds = time.monotonic() - began
            status.written, status.bytes_written = (
                status.written + 1,
                status.bytes_written + status.last_bytes,
            )
            log.debug(
                "snapshot of %d shards: %d bytes in %.3f s",
                len(drafts),
                status.last_bytes,
                status.last_seconds,
            )
        if job.whole:
            status.current_at, status.error = job.taken_at, None
        return True

    def _finals(self, job: _Job) -> tuple[list[Result], dict[str, int]]:
        """From committed state alone, with the marks that they move."""
        results: list[Result] = []
        marks = {}
        # A commit that seemed to fail may have landed, and then its finals must not be written again.
        if self._marks_in_doubt and not self._store.catch_up(1.0):
            return results, {}
        self._marks_in_doubt = False
        for sketch, partitions in job.published:
            images, mark = self._store.mirror.images(sketch), self._mark(sketch)
            if steps := finals.due_steps(images, partitions, mark):
                found, marks[sketch.name] = finals.finals_of(sketch, images, steps)
                results += found
            elif job.whole and mark is not None and not self._store.mirror.records(Unit.of(sketch, FINALS)):
                marks[sketch.name] = mark  # the store was emptied under us
        return results, marks
