"""Moves the clocks of shards whose partitions are silent, so that windows close without new records."""

from collections import deque
from collections.abc import Mapping, Sequence

from sketchd.state.image import Position
from sketchd.state.shard import Shard
from sketchd.state.survey import History, TopicState

IDLE_AFTER = 5.0
# Surveys further apart than this prove nothing about the time between: the broker or this process was away.
MAX_SURVEY_GAP = 3.0


class Silence:
    """For one windowed sketch. Only what the broker has just confirmed counts as silence."""

    def __init__(self) -> None:
        self._at = -MAX_SURVEY_GAP * 2
        self._history = History(IDLE_AFTER)
        self._reached: dict[Shard, tuple[int, float]] = {}  # the high watermark, and since when it is read
        self._highest: deque[tuple[float, int]] = deque()

    def observe(
        self,
        at: float,
        topic: TopicState,
        shards: Sequence[Shard],
        positions: Mapping[int, Position],
        now: int,
    ) -> None:
        """`positions` has every partition: live for our own `shards`, as committed for the others."""
        passed, self._at = at - self._at, at
        if passed > MAX_SURVEY_GAP:
            self._history, self._reached = History(IDLE_AFTER), {}
        self._history.add(at, topic.high)
        reached = {}
        for shard in shards:
            high = topic.high.get(shard.partition)
            if high is not None and shard.next_offset >= high and not shard.unsettled:
                was, since = self._reached.get(shard, (None, at))
                reached[shard] = high, since if was == high else at
        self._reached = reached
        idle = [shard for shard, (_, since) in reached.items() if at - since >= IDLE_AFTER]
        earlier = self._history.before(IDLE_AFTER)
        others = self._settled_clocks(at, positions, earlier or {})
        # While any partition has traffic, its event times set the pace, and those of a replay may be slow.
        all_silent = len(idle) == len(shards) and earlier == topic.high
        for shard in idle:
            shard.idle(now, others, round(1000 * passed) if all_silent else 0)

    def _settled_clocks(
        self, at: float, positions: Mapping[int, Position], earlier: Mapping[int, int]
    ) -> list[int]:
        """Clocks that come of records written before the silence began.

        A producer may fill one partition a moment before the next. Rising to the first one's fresh clock
        would make the records of the second late.
        """
        clocks = {p: position.clock for p, position in positions.items() if position.clock is not None}
        if clocks:
            self._highest.append((at, max(clocks.values())))
        while len(self._highest) > 1 and self._highest[1][0] <= at - IDLE_AFTER:
            self._highest.popleft()
        settled = [clock for p, clock in clocks.items() if positions[p].next_offset <= earlier.get(p, -1)]
        if self._highest and self._highest[0][0] <= at - IDLE_AFTER:
            settled.append(self._highest[0][1])
        return settled
