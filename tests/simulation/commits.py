"""What must hold of the snapshot topic after each commit. It learns which records have come too late."""

from collections import Counter, defaultdict

from sketchd.errors import SketchdError
from sketchd.storage import layout
from sketchd.storage.entries import load_panes
from sketchd.storage.layout import MARK, Unit
from sketchd.storage.mirror import Mirror
from tests.simulation.deployment import SKEW
from tests.simulation.scheduler import Violation
from tests.simulation.truth import skip_reason

HOLDS_ITS_RECORDS = "state holds exactly the records below its offsets"
WHOLE_SHARDS = "what is committed is whole"
NO_STEP_BACK = "what is committed never goes back"
NO_FALSE_LOSS = "only lost input is reported as lost"
NOT_LATE = "no record within `keep` of the true time is late"
ALL_ACCOUNTED = "each record is counted or skipped, once"


class SketchHistory:
    """What one sketch's commits have decided."""

    def __init__(self, sketch, starts_at_latest):
        self.sketch = sketch
        self.starts = {} if starts_at_latest else None
        """The offset that each shard was first stored at."""
        self.started_at, self.offsets = 0, {}
        self.lines = []
        """Each line that it has had, with the offsets up to which the steps behind it were folded then."""
        self.entries = {}
        """The last of each step, also once it has expired."""
        self.unnoted = {}
        """The offsets up to which format 1 has read. It kept no count of skips, and dropped old steps."""

    @property
    def line(self):
        return self.lines[-1][0] if self.lines else 0

    def is_in_time(self, entry):
        """False for a record that was not folded when the line passed its step."""
        if self.lines and (step := entry.timestamp // self.sketch.window.step) < self.lines[-1][0]:
            folded = next(offsets for line, offsets in self.lines if step < line)
            return entry.offset < folded.get(entry.key.partition, 0)
        return True

    def since_start(self, entries):
        if self.starts is None:
            return entries
        return [entry for entry in entries if entry.offset >= self.starts.get(entry.key.partition, 0)]


class CommitChecks:
    def __init__(self, deployment, truth):
        self._deployment, self._scheduler, self._truth = deployment, deployment.scheduler, truth
        self.mirror, self._histories = Mirror(), {}
        self.was_deleted = False
        """Since then, replicas may have written changes to what is gone, and old lines may still hold."""
        self.accepted_loss = False
        self.may_go_back = False
        """In the next commit, which is an operator's."""

    def history(self, owner):
        if owner not in self._histories:
            is_latest = self._deployment.scenario.settings.start == "latest"
            self._histories[owner] = SketchHistory(self._deployment.sketch_of(owner), is_latest)
        return self._histories[owner]

    def on_deleted(self):
        self.mirror, self.was_deleted = Mirror(), True

    def take(self, author, records):
        """Gives a few words on each shard and mark."""
        units = {}
        for record in records:
            self.mirror.apply(record.key, record.value)
            units[layout.parse_key(record.key)[0]] = None
        if self.may_go_back:
            self._go_back()
        try:
            written = [self._take_shard(author, unit) for unit in units if unit.is_shard]
            written += [self._take_mark(author, unit) for unit in units if unit.slot == MARK]
        except SketchdError as error:
            if not self.was_deleted:
                raise Violation(WHOLE_SHARDS, f"after a commit of {author}: {error}") from None
            return [str(error)]
        for owner in dict.fromkeys(unit.owner for unit in units if not self.was_deleted):
            if not self._lacks_a_shard(owner):
                self.require_exact(f"the commit of {author}", self.mirror, owner)
        return written

    def _lacks_a_shard(self, owner):
        """Entries then hold records below no offset. Others count on until its next owner refuses."""
        folded = self.mirror.kept(owner).mark.folded
        return self._deployment.is_damaged and not folded.keys() <= self.mirror.shards(owner).keys()

    def _go_back(self):
        self.may_go_back = self.was_deleted = False
        for owner, history in self._histories.items():
            kept = self.mirror.kept(owner)
            history.offsets = {}
            history.lines = [(line, offsets) for line, offsets in history.lines if line <= kept.mark.line]
            history.entries = {step: e for step, e in history.entries.items() if step < kept.mark.line}

    def _take_shard(self, author, unit):
        if (shard := self.mirror.checked(unit)) is None:
            return f"no {unit.key()}"
        history, partition, position = self.history(unit.owner), int(unit.slot), shard.manifest.position
        offset, before = position.next_offset, history.offsets.get(partition, 0)
        if partition != self._truth.truncated and position.lost_at is not None:
            raise Violation(NO_FALSE_LOSS, f"{author} has marked {unit.key()}")
        if partition != self._truth.truncated and offset < before and not self.was_deleted:
            raise Violation(NO_STEP_BACK, f"{author} has {unit.key()} at {offset}, after one at {before}")
        if history.starts is not None and partition not in history.starts:
            history.starts[partition] = offset if partition < position.first_partitions else 0
            history.started_at = self._scheduler.wall()
        if author == "format 1":
            history.unnoted[partition] = offset
        history.offsets[partition] = offset
        return f"{unit.sketch}/{partition} at {offset}"

    def _take_mark(self, author, unit):
        self.mirror.checked(unit)
        history, kept, reach = self.history(unit.owner), self.mirror.kept(unit.owner), self._scheduler.reach
        mark, window = kept.mark, history.sketch.window
        line = max(mark.line, mark.next_step)
        if line < history.line and not self.was_deleted:
            raise Violation(NO_STEP_BACK, f"{author} has moved the line of {unit.sketch} back")
        if mark.lost >= 0 and not self.was_deleted:
            raise Violation(NO_FALSE_LOSS, f"{author} takes entries of {unit.sketch} for lost")
        if line > history.line:
            if line > mark.next_step and line * window.step > self._scheduler.wall() + SKEW[1] - window.keep:
                raise Violation(NOT_LATE, f"{author} has moved the line of {unit.sketch} to {line}")
            folded = {partition: cursor.offset for partition, cursor in mark.folded.items()}
            history.lines.append((line, {} if self.was_deleted else folded))
            reach("moves of a line")
        history.entries |= kept.entries
        heads = [
            (p, h) for p, shard in self.mirror.shards(unit.owner).items() for h in shard.manifest.segments
        ]
        reach("partial folds", any(h.first_serial <= mark.cursor(p).serial < h.last_serial for p, h in heads))
        cursors = {partition: cursor[:2] for partition, cursor in mark.folded.items()}
        return f"{unit.sketch}'s mark {mark.version}, with the line {line}, folded to {cursors}"

    def require_exact(self, what, mirror, owner):
        """The events of each kept step. Weights show in the answers that are built from the same."""
        history, shards = self.history(owner), mirror.shards(owner)
        sketch, found, first = history.sketch, Counter(), 0
        if sketch.window:
            images, kept = mirror.committed(sketch)
            found.update({step: entry.events for step, entry in kept.entries.items()})
            for partition, image in images.items():
                folded = kept.mark.cursor(partition).serial
                parts = (p for s in image.segments if s.head.last_serial > folded for p in s.parts())
                for step, pane in (*image.steps.items(), *(p[1:] for p in parts if p.serial > folded)):
                    found[step] += pane.events
            first = max([kept.line(sketch), *(image.position.first_whole for image in images.values())])
        else:
            found[0] = sum(shard.manifest.events for shard in shards.values())
        found = {step: events for step, events in found.items() if events and step >= first}
        offsets = {partition: shard.manifest.position.next_offset for partition, shard in shards.items()}
        admits_loss = self.accepted_loss or any(s.manifest.position.lost_at for s in shards.values())
        candidates = []
        for entries in self._truth.allowed(offsets, admits_loss):
            sound = (entry for entry in history.since_start(entries) if not skip_reason(sketch, entry))
            steps = (entry.timestamp // sketch.window.step if sketch.window else 0 for entry in sound)
            candidates.append(dict(Counter(step for step in steps if step >= first)))
            if candidates[-1] == found:
                return
        raise Violation(
            HOLDS_ITS_RECORDS, f"{what} has {sketch.name} at {offsets}: {found}, not {candidates[0]}"
        )

    def unfolded(self, owner):
        """What keeps the stored state from being whole, with all input in it and folded."""
        try:
            shards = {p: self.mirror.checked(Unit(*owner, str(p))) for p in self._truth.ends()}
            self.mirror.checked(Unit(*owner, MARK))
        except SketchdError as error:
            return str(error)
        offsets = {p: shard and shard.manifest.position.next_offset for p, shard in shards.items()}
        if offsets != self._truth.ends():
            return f"is stored at {offsets} of {self._truth.ends()}"
        if not (sketch := self.history(owner).sketch).window:
            return None
        images, kept = self.mirror.committed(sketch)
        if any(
            i.steps or kept.mark.cursor(p).serial != i.position.next_serial - 1 for p, i in images.items()
        ):
            return "is not folded"
        return None

    def require_all_accounted(self, owner):
        """Over all steps, kept or expired, once everything is folded."""
        history = self.history(owner)
        sketch, found, expected = history.sketch, Counter(), defaultdict(list)
        if not sketch.window or history.unnoted or self.was_deleted or self._truth.truncated is not None:
            return
        for pane in load_panes(sketch, None, list(history.entries.values())):
            found.update({"counted": pane.events, **pane.notes.skipped})
        for entry in history.since_start(self._truth.below(self._truth.ends())):
            expected[
                skip_reason(sketch, entry) or ("counted" if history.is_in_time(entry) else "late")
            ].append(entry)
        if found != (counts := Counter({fate: len(entries) for fate, entries in expected.items()})):
            raise Violation(ALL_ACCOUNTED, f"{sketch.name} has {dict(found)}, and the log {dict(counts)}")
        if expected["late"] and not self._deployment.scenario.bad_times:
            raise Violation(NOT_LATE, f"{sketch.name} took {expected['late'][0]} for late, in tidy traffic")
        for fate in "late", "future", "malformed":
            self._scheduler.reach(f"{fate} records", found[fate])
        self._scheduler.reach("expired entries", len(history.entries) - len(self.mirror.kept(owner).entries))
