"""Builds a new view each results interval, beside the loop."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from sketchd.answers.answering import build_view
from sketchd.answers.merging import Memo
from sketchd.answers.state import SketchState
from sketchd.answers.view import View
from sketchd.config import Config
from sketchd.counting.image import Image
from sketchd.replica.assignment import Assignment
from sketchd.replica.event_time import EventTime
from sketchd.replica.lag import Lag
from sketchd.replica.lost_input import Deletions
from sketchd.replica.status import Status
from sketchd.runtime import Executor, Time

# The interval stretches so that views take at most one part in this many of the time.
DUTY = 4
# Seconds of that time which cheap views may save up, so that one costly view holds up no others.
_MOST_SAVED = 4.0
# While there is a backlog, views are stale anyway, and the time is better spent on it.
DUTY_WHEN_BEHIND = 50
_LONGEST_WHEN_BEHIND = 15.0


class ViewRefresher:
    def __init__(
        self,
        config: Config,
        status: Status,
        time: Time,
        executor: Executor,
        assignment: Assignment,
        lag: Lag,
        event_time: EventTime,
        deletions: Deletions,
        publish: Callable[[View], None],
    ) -> None:
        self._config, self._status, self._time, self._executor = config, status, time, executor
        self._assignment, self._lag, self._publish = assignment, lag, publish
        self._event_time, self._deletions, self._memo = event_time, deletions, Memo()
        self._running: Future[float] | None = None
        self._began = self._cost = self._paid_at = 0.0
        self._hurried = False

    def is_current(self) -> bool:
        """Whether the latest view was begun after the latest `hurry`."""
        self._collect()
        return not self._hurried and self._running is None

    def hurry(self) -> None:
        self._hurried = True

    def _collect(self) -> None:
        if self._running and self._running.done():
            self._cost = self._running.result()
            # A hurried view begins before the last one is paid for, and that debt is dropped.
            saved = min(max(0, self._began - self._paid_at), _MOST_SAVED)
            self._paid_at = self._began - saved + DUTY * self._cost
            self._running = None

    def tick(self) -> None:
        self._collect()
        if self._running is None and (
            self._hurried or self._time.monotonic() >= self._began + self._interval()
        ):
            self._began, self._hurried = self._time.monotonic(), False
            self._running = self._start()

    def _interval(self) -> float:
        patient = min(_LONGEST_WHEN_BEHIND, DUTY_WHEN_BEHIND * self._cost) if self._lag.has_backlog else 0
        return max(self._config.results.interval, self._paid_at - self._began, patient)

    def states(self) -> dict[str, SketchState]:
        """What a view that began now would be built from."""
        states = {}
        for name, sketch in self._config.sketches.items():
            unrecorded, state = self._deletions.unrecorded(sketch), self._assignment.state(sketch)
            behind = state.behind or not self._lag.is_caught_up(sketch, state.images)
            behind = behind or bool(unrecorded)
            states[name] = replace(
                state, live=self._event_time.live_window(sketch, state.images), behind=behind
            )
        return states

    def _start(self) -> Future[float]:
        sketches = self._config.sketches
        states = self.states()
        owned = {
            name: [shard.partition for shard in self._assignment.shards(s)] for name, s in sketches.items()
        }
        return self._executor.submit(partial(self._refresh, states, owned, self._assignment.publishes()))

    def finish(self, timeout: float) -> None:
        """Build one more view, if there has been one, and wait for it."""
        if self._status.view is not None:
            self._status.beat()
            self._executor.wait(self._start(), timeout)

    def _refresh(
        self, states: Mapping[str, SketchState], owned: Mapping[str, list[int]], publishes: frozenset[str]
    ) -> float:
        """Gives the processor time that it took."""
        began = self._time.processor()
        sizes = {
            name: sum(self._memory(states[name].images[partition]) for partition in partitions)
            for name, partitions in owned.items()
        }
        view = build_view(self._config, states, self._memo, publishes)
        self._status.view = replace(view, state_bytes=sizes)
        self._publish(self._status.view or view)
        return self._time.processor() - began

    def _memory(self, image: Image) -> int:
        cells = (cell for pane in image.steps.values() for cell in pane.cells.values())
        counting = sum(cell.nbytes for cell in cells)
        return counting + sum(segment.nbytes for segment in image.segments)
