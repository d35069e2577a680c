"""What must hold of answers and finals all along the way, and what must hold in the end."""

from collections import defaultdict

from sketchd.answers.answering import answers
from sketchd.answers.merging import Memo
from sketchd.answers.state import Unreadable
from sketchd.counting.image import Image
from sketchd.counting.windows import Span
from sketchd.replica.sketch_state import state_of
from sketchd.storage.layout import owner_of
from tests.simulation.commits import HOLDS_ITS_RECORDS, NO_FALSE_LOSS, CommitChecks
from tests.simulation.deployment import SKEW
from tests.simulation.scheduler import Violation
from tests.simulation.truth import fault_in, skip_reason, span_of

CUT_OFF_LIMIT = 15.0

FINAL_ONCE = "each final, and each revision of it, is written once"
FINAL_EXACT = "a window's last final has all of its records"
CUT_OFF = "nothing is complete when cut off"
SETTLES = "every answer ends up exact and complete"


def _offsets(result):
    return {int(partition): offset for partition, offset in result["offsets"].items()}


def _results(found):
    return [answer.result for answer in found.values()]


class Checks:
    def __init__(self, deployment, truth):
        self._deployment, self._scheduler, self._truth = deployment, deployment.scheduler, truth
        self._scenario, self._reach = deployment.scenario, deployment.scheduler.reach
        self.stored = CommitChecks(deployment, truth)
        self._finals = defaultdict(dict)  # by sketch and step: what a compacted history topic has, by key
        self._revisions = {}  # the last, by sketch and step
        self._repeatable = set()
        self._scheduler.spawn(self._watch)

    def on_deleted_snapshots(self):
        self.stored.on_deleted()

    def on_rewind(self):
        """Stored state is about to go back, so the finals that it no longer knows of will come again."""
        self.stored.may_go_back, self._repeatable = True, set(self._revisions)

    def _admits_loss(self, results):
        return self.stored.accepted_loss or "input_lost" in results[0]["incomplete"]

    def _fault_in(self, sketch, results, candidates):
        """None if the results are those of any of these lists of records."""
        history, reasons = self.stored.history(owner_of(sketch)), results[0]["incomplete"]
        lacks_past = self.stored.was_deleted and self._admits_loss(results)
        lacks_past |= bool(history.unnoted) and "started_late" in reasons
        truncated, unnoted = self._truth.truncated, history.unnoted
        behind = history.line * sketch.window.step if sketch.window else 0
        blurred = self.stored.was_deleted or truncated is not None  # offsets no longer tell what came late
        # After a backfill the live window may have gone back to steps that have expired, and it says so.
        has_expired = "started_late" in reasons and not results[0]["window"]["final"]

        def is_sure(entry):
            partition = entry.key.partition
            if history.starts is not None and partition not in history.starts:
                return False
            if lacks_past or (entry.key.malformed and entry.offset < unnoted.get(partition, 0)):
                return False
            return entry.timestamp >= behind or (not (blurred or has_expired) and history.is_in_time(entry))

        faults = []
        for entries in candidates:
            faults.append(fault_in(sketch, results, history.since_start(entries), is_sure))
            if not faults[-1]:
                return None
        return faults[0]

    def _require_results(self, what, sketch, results):
        """Of one window, for all groups. Incomplete ones must hold all that their reasons do not excuse."""
        if not results or (sketch.window and "behind" in results[0]["incomplete"]):
            return
        first = results[0]
        candidates = self._truth.allowed(_offsets(first), self._admits_loss(results))
        if fault := self._fault_in(sketch, results, candidates):
            where = f"{first['window']} at {first['offsets']}, {first['incomplete'] or 'complete'}"
            raise Violation(HOLDS_ITS_RECORDS, f"{what} of {sketch.name} for {where}, {fault}")
        self._reach("complete answers checked", sum(result["complete"] for result in results))
        self._reach("answers with capped groups", sum("groups_capped" in r["incomplete"] for r in results))

    def on_view(self, instance, view):
        for name, found in view.sketches.items():
            sketch, state = instance.config.sketches[name], view.states[name]
            self._require_results(f"{instance.name}'s view", sketch, _results(found))
            if sketch.window and not state.behind and self._scheduler.random.random() < 0.5:
                instance.process.spawn(lambda s=sketch, state=state: self._ask_past(instance, s, state))

    def _ask_past(self, instance, sketch, state):
        """As a request does: beside the loop, and from the state of the last view."""
        random = self._scheduler.random
        last = state.live.last - random.randint(-1, 4)
        first = last - random.choice((0, 2, 8))
        if state.line <= last:
            try:
                found = answers(sketch, state, Span(max(first, state.line), last), Memo())
            except Unreadable:
                return
            self._require_results(f"{instance.name}'s past span", sketch, _results(found))
            self._reach("past spans checked")

    def on_commit(self, author, stored, history):
        written = self.stored.take(author.name, stored) + [record.key for record in history]
        self._scheduler.note(f"{author.name} has committed {', '.join(written)}")
        windows = defaultdict(list)
        for record in history:
            windows[record.key.partition("@")[0].partition("/")[0], record.key.partition("@")[2]].append(
                record
            )
        for (name, _), records in windows.items():
            self._take_final(author, author.config.sketches[name], records)

    def _take_final(self, author, sketch, records):
        results = [record.value for record in records if record.value]
        window, history = results[0]["window"], self.stored.history(owner_of(sketch))
        key = owner_of(sketch), span_of(results[0])[0] // sketch.window.step
        expected = self._revisions.get(key, -1) + 1 if self._scenario.settings.revisions else 0
        is_next = window["revision"] == expected and (expected or key not in self._revisions)
        has_had_final = key[1] < self.stored.mirror.kept(key[0]).mark.next_step
        if not (is_next or key in self._repeatable or self.stored.was_deleted) or has_had_final:
            raise Violation(FINAL_ONCE, f"{author.name} wrote {sketch.name} {window} again")
        if len({record.key for record in records}) < len(records):
            raise Violation(
                FINAL_ONCE, f"{author.name} wrote a group of {history.sketch.name} {window} twice"
            )
        self._repeatable.discard(key)
        self._revisions[key] = window["revision"]
        self._finals[key] |= {record.key: record.value for record in records}
        self._require_results(f"{author.name}'s final", sketch, results)
        self._reach("revisions" if window["revision"] else "first finals")
        self._reach("retracted groups", len(records) - len(results))

    def _watch(self):
        while True:
            self._scheduler.sleep(0.5)
            for instance in self._deployment.instances:
                if instance.status.gaps and self._truth.truncated is None:
                    raise Violation(NO_FALSE_LOSS, f"{instance.name} reports {instance.status.gaps}")
                self._count_reach(instance)
                cut_at = instance.connection.cut_at
                if cut_at is not None and (seconds := self._scheduler.now - cut_at) >= CUT_OFF_LIMIT:
                    view = instance.status.view
                    if view and any(result["complete"] for result in view.results()):
                        raise Violation(
                            CUT_OFF, f"{instance.name} has a complete result after {seconds:.1f} s"
                        )

    def _count_reach(self, instance):
        shards = instance.replica.assignment.encoders if instance.replica else ()
        kept = {name: instance.store.mirror.kept(owner_of(s)) for name, s in instance.config.sketches.items()}
        cursors = ((shard, kept[shard.sketch.name].mark.cursor(shard.partition)) for shard in shards)
        overtaken = not all(
            Image(s.position(), {}, s.segments).agrees_with(max(c, s.position().folded)) for s, c in cursors
        )
        self._reach("half seconds of back-pressure", any(shard.full for shard in shards))
        self._reach("half seconds of a deposed owner beside its successor's entries", overtaken)
        self._reach(
            "half seconds of a follower that lacks entries", any(not k.is_whole for k in kept.values())
        )

    def _sketches(self):
        return self._deployment.config.sketches.values()

    def _everything(self):
        return self._truth.below(self._truth.ends())

    def missing_final(self, before):
        """Of a window that has records, and has begun before this time."""
        for sketch in self._sketches():
            if not (sketch.window and sketch.window.tumbling):
                continue
            owner, length = owner_of(sketch), sketch.window.step
            history = self.stored.history(owner)
            entries = (e for e in history.since_start(self._everything()) if not skip_reason(sketch, e))
            for entry in entries:
                step = entry.timestamp // length
                is_due = entry.timestamp <= before and (owner, step) not in self._finals
                if is_due and history.is_in_time(entry) and not self._may_be_withheld(history, step):
                    return f"{sketch.name} has no final for step {step}"
        return None

    def _may_be_withheld(self, history, step):
        """A final that lacks records is not written where an earlier count may have written a better one."""
        mark = self.stored.mirror.kept(owner_of(history.sketch)).mark
        if self.stored.was_deleted:
            return step <= mark.lost or step < history.line
        if self._truth.truncated is not None and step < history.line:
            return True
        is_partial = history.starts is not None or self._truth.truncated is not None
        return is_partial and (step + 1) * history.sketch.window.step <= (mark.recounts_before or 0)

    def unfolded(self):
        lacks = ((sketch, self.stored.unfolded(owner_of(sketch))) for sketch in self._sketches())
        return next((f"{sketch.name} {lack}" for sketch, lack in lacks if lack), None)

    def unsettled(self, since):
        """What is still lacking, now that faults and traffic have stopped. None if nothing is."""
        if lack := self.unfolded() or self.missing_final(since) or self.unsettled_view():
            return lack
        for sketch in self._sketches():
            if self._scenario.settings.revisions and (fault := self._short_final(sketch)):
                return fault
        return None

    def unsettled_view(self):
        for sketch in self._sketches():
            for instance in self._deployment.instances:
                if lack := self._lack(instance, sketch):
                    return f"{sketch.name} on {instance.name} {lack}"
        return None

    def _lack(self, instance, sketch):
        if not (instance.status.ready and (view := instance.status.view)):
            return "is not ready"
        state, results = view.states[sketch.name], _results(view.sketches[sketch.name])
        offsets = {partition: image.position.next_offset for partition, image in state.images.items()}
        if offsets != self._truth.ends() or state.behind:
            return f"is behind, at {offsets} of {self._truth.ends()}"
        if not results:
            entries = self.stored.history(owner_of(sketch)).since_start(self._everything())
            return None if sketch.window or all(e.key.malformed for e in entries) else "has no groups"
        newest = max((entry.timestamp for entry in self._everything()), default=0)
        if not self._scenario.bad_times and span_of(results[0])[1] <= newest:
            return f"has the old window {results[0]['window']}"
        return self._fault_at_end(sketch, results)

    def _fault_at_end(self, sketch, results):
        """Results must have all of their window, and be complete unless the scenario gives them cause."""
        history, (start, end) = self.stored.history(owner_of(sketch)), span_of(results[0])
        has_lost_tail = self._truth.truncated is not None
        causes = {
            "input_lost": (has_lost_tail or self.stored.was_deleted) and not self.stored.accepted_loss,
            "started_late": sketch.window and (history.unnoted or start <= history.started_at + SKEW[1]),
            "groups_capped": self._scenario.settings.capped,
            "undecoded": not any(result["events"] for result in results) and results[0]["skipped"],
        }
        if reasons := [reason for r in results for reason in r["incomplete"] if not causes.get(reason)]:
            return f"is not complete in {results[0]['window']}: {reasons}"
        # A final may have been worked out before the loss.
        is_older = results[0]["window"] and results[0]["window"]["final"]
        is_older = is_older and (self._scenario.bad_times or end <= self._truth.truncated_at)
        may_hold_lost = has_lost_tail and (is_older or self._admits_loss(results))
        everything = self._everything()
        return self._fault_in(
            sketch, results, self._truth.with_lost(everything) if may_hold_lost else [everything]
        )

    def _short_final(self, sketch):
        history = self.stored.history(owner := owner_of(sketch))
        for (of, step), by_key in self._finals.items():
            if of == owner and not self._may_be_withheld(history, step):
                results = list(filter(None, by_key.values()))
                if len({result["window"]["revision"] for result in results}) > 1:
                    return f"{sketch.name} has groups of several revisions for step {step}"
                if fault := self._fault_at_end(sketch, results):
                    return f"the final of {sketch.name} for step {step} {fault}"
        return None

    def require_exact_end(self):
        """With revisions, `unsettled` has seen to the finals. With tidy traffic they need none."""
        if not self._scenario.bad_times:
            for owner in dict.fromkeys(owner for owner, _ in self._finals):
                if fault := self._short_final(self._deployment.sketch_of(owner)):
                    raise Violation(FINAL_EXACT, fault)
            revised = [key for key, revision in self._revisions.items() if revision]
            if revised and not self.stored.was_deleted and self._truth.truncated is None:
                raise Violation(FINAL_EXACT, f"tidy traffic has needed revisions: {revised}")
        self.require_exact_steps()

    def require_exact_steps(self):
        """Every kept step, once all input is folded."""
        store = self._deployment.instances[0].store
        for sketch in self._sketches():
            self.stored.require_all_accounted(owner_of(sketch))
            images, kept = self.stored.mirror.committed(sketch)
            state = state_of(sketch, images, kept, store)
            steps = [step for step in kept.entries if step >= state.line]
            spans = [Span(step, step) for step in steps] if sketch.window else [state.live]
            for span in spans:
                results = _results(answers(sketch, state, span, Memo()))
                if results and (fault := self._fault_at_end(sketch, results)):
                    raise Violation(SETTLES, f"step {span.first} of {sketch.name} {fault}")
            self._reach("kept steps found exact in the end", len(steps))
