"""A topic's decoder: records in, each sketch's rows out."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC
from functools import partial
from itertools import takewhile
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np

from sketchd.config import EACH, FieldPath, SketchConfig, TopicConfig
from sketchd.config.fields.steps import STEPS
from sketchd.decoding import computed
from sketchd.decoding.batch import RecordBatch, is_parsed
from sketchd.decoding.cdc.audit import ChangeAudit
from sketchd.decoding.cdc.events import ChangeEvents, key_reader
from sketchd.decoding.cdc.history import Resumption
from sketchd.decoding.debezium import Changes, event_fields
from sketchd.decoding.formats import Reader, Request, make_reader
from sketchd.decoding.frames import Events, Frame, Whole
from sketchd.decoding.hints import withholding
from sketchd.decoding.parts import Parts, runs
from sketchd.decoding.records import ListRecords, Needs, Records
from sketchd.decoding.rows import NO_TIME, Decoded, Fault
from sketchd.decoding.selection import Selection
from sketchd.decoding.table import Steps, walk
from sketchd.decoding.times import Times, of_timestamps, read_times, why_no_time, why_no_timestamp, with_years
from sketchd.system import SYSTEM_TIME


def request_for(topic: TopicConfig, side: Literal["value", "key"], patient: bool = False) -> Request:
    """What the reader of a topic's values or keys must decode: each path up to its first `[]`."""

    def fields(paths: Iterable[FieldPath | None]) -> frozenset[Steps]:
        read = (path for given in paths if given for path in given.in_record)
        parsed = (path for path in read if path.source == side and is_parsed(topic, path))
        return frozenset(tuple(takewhile(lambda step: step is not EACH, path.steps)) for path in parsed)

    wanted = fields(_paths(topic))
    if topic.envelope and side == "value":
        wanted = frozenset(event_fields(wanted, fields(_time_if_used(topic))))
    numeric = fields(path for sketch in topic.sketches for path in _used_as_numbers(sketch))
    enveloped = bool(topic.envelope) and side == "value"
    return Request(
        getattr(topic, side), wanted, numeric, side, topic.registry, topic.name, patient, enveloped
    )


def needs_of(topics: Collection[TopicConfig]) -> Needs:
    """All that their decoders may ask of a record. A header may name the schema of Avro or Protobuf."""
    sources = {read.source for topic in topics for path in _paths(topic) for read in path.in_record}
    changes = any(topic.envelope for topic in topics)
    framed = any(topic.value.format in ("avro", "protobuf") or topic.registry for topic in topics)
    return Needs(
        timestamps=changes or "timestamp" in sources or any(map(_time_if_used, topics)),
        keys_or_headers=changes or framed or not sources.isdisjoint(("key", "header")),
    )


def _paths(topic: TopicConfig) -> list[FieldPath]:
    return [*_time_if_used(topic), *(path for sketch in topic.sketches for path in sketch.paths)]


def _time_if_used(topic: TopicConfig) -> list[FieldPath]:
    return [topic.time] * any(sketch.window for sketch in topic.sketches)


def _used_as_numbers(sketch: SketchConfig) -> Iterator[FieldPath | None]:
    numbers = [sketch.weight, *(condition.path for condition in sketch.where if condition.compares_numbers)]
    if "quantiles" in sketch.plan.answers():
        numbers += sketch.key
    for path in sketch.paths:
        yield from _read_as_numbers(path, path in numbers)


def _read_as_numbers(path: FieldPath, is_number: bool) -> Iterator[FieldPath]:
    if field := path.computed:
        first = next((STEPS[step.name] for step in field.transforms if step.name != "default"), None)
        for one in field.inputs:
            yield from _read_as_numbers(one, field.is_product or (first.numeric if first else is_number))
    elif is_number:
        yield path


class Decoder:
    """If it is `patient`, a schema that the registry does not find counts as `Unavailable` for a while."""

    def __init__(self, topic: TopicConfig, *, patient: bool = True) -> None:
        self._written, self._private = topic, topic.private
        if topic.split == "lines":  # the parts are UTF-8
            topic = replace(topic, value=replace(topic.value, encoding=None))
        self._topic = topic
        self._zone = ZoneInfo(topic.timezone) if topic.timezone else UTC
        requests = (request_for(topic, "value", patient), request_for(topic, "key", patient))
        self._readers: dict[str, Reader] = {r.side: make_reader(r) for r in requests if r.fields}
        self.reads_changes = bool(topic.envelope)
        self._read_keys = key_reader(topic) if topic.envelope and not topic.split else None

    def runs(self, records: Records) -> Iterator[Records]:
        """The records in runs that are small enough to decode at once."""
        return runs(records, self._topic)

    def decode(
        self,
        records: Records,
        names: Iterable[str] | None = None,
        now: int | None = None,
        starts: Mapping[str, Resumption] | None = None,
    ) -> Decoded:
        """The rows of the named sketches, by default all. Raises `Unavailable` while the registry is down.

        `now` gives its year to a time that has none, in a record that has no timestamp.
        `starts` says, by sketch, what came before these change events. By default nothing did.
        """
        wanted = None if names is None else set(names)
        sketches = [sketch for sketch in self._topic.sketches if wanted is None or sketch.name in wanted]
        with withholding(self._private):
            if not self._topic.split:
                return self._decode(records, sketches, now, starts or {})
            parts = Parts(records, self._written)
            decoded = self._decode(parts, sketches, now, starts or {})
        origins = {name: parts.origins[decoded.origins.get(name, slice(None))] for name in decoded.rows}
        return replace(decoded, origins=origins)

    def _decode(
        self,
        records: Records,
        sketches: list[SketchConfig],
        now: int | None,
        starts: Mapping[str, Resumption],
    ) -> Decoded:
        batch = RecordBatch(self._topic, self._readers, records)
        frame: Frame = Changes(batch) if self._topic.envelope else Whole(batch)
        timed, times = frame, None
        if any(sketch.window for sketch in sketches):
            timed = Events(frame.spread(self._topic.time)) if self._topic.time.fans_out else frame
            times = self._times(records, batch, timed, now)
        timeless = times == NO_TIME if times is not None and times.min(initial=0) == NO_TIME else None
        events = None
        if isinstance(frame, Changes):
            events = ChangeEvents(frame, records, self._read_keys, self._private)
        rows, origins = {}, {}
        for sketch in sketches:
            own, also_reads = (timed, (self._topic.time,)) if sketch.window else (frame, ())
            audit = events and ChangeAudit(events, sketch, starts.get(sketch.name))
            selection = Selection(own, sketch, also_reads, audit.faults if audit else None)
            if sketch.window and timeless is not None:
                selection.drop_records(timeless, lambda at: self._bad_time(batch, timed, at))
            found = audit.annotated(selection.rows()) if audit else selection.rows()
            if isinstance(own, Events):
                origins[sketch.name] = own.records
            elif (doubts := batch.doubts()) and self._reads_fields(sketch.paths + also_reads):
                found = replace(found, doubts=sorted([*found.doubts, *doubts]))
            rows[sketch.name] = found
        return Decoded(times, rows, origins)

    def _reads_fields(self, paths: Iterable[FieldPath]) -> bool:
        return any(
            p.source == "value" and is_parsed(self._topic, p) for path in paths for p in path.in_record
        )

    def _times(self, records: Records, batch: RecordBatch, frame: Frame, now: int | None) -> Times:
        topic = self._topic
        if topic.time.source == "timestamp":
            return of_timestamps(np.array(records.timestamps(), np.int64))
        order = records.date_order if isinstance(records, ListRecords) else None
        written = self._written_times(batch, frame, topic.time)
        times = read_times(written, topic.time_format, order, self._zone)
        if times.min(initial=0) != NO_TIME:
            return times
        # By the record's own timestamp, a time means the same whenever it is read.
        seen = of_timestamps(np.array(records.timestamps(), np.int64))
        seen[seen <= 0] = SYSTEM_TIME.wall() if now is None else now
        seen = seen[frame.records] if isinstance(frame, Events) else seen
        return with_years(times, written, seen, topic.time_format, self._zone)

    def _written_times(self, batch: RecordBatch, frame: Frame, path: FieldPath) -> list[Any]:
        if not isinstance(frame, Changes):
            return frame.column(path)
        if path.computed:
            return walk(
                computed.column(path.computed, partial(self._written_times, batch, frame)), path.steps
            )
        return frame.times(path) if path.source == "value" else batch.column(path)

    def _bad_time(self, batch: RecordBatch, frame: Frame, index: int) -> Fault:
        def read(path: FieldPath) -> Any:
            return self._written_times(batch, frame, path)[index]

        path = self._topic.time
        if (value := read(path)) is not None and path.source == "timestamp":
            return Fault("bad_time", why_no_timestamp(value))
        if value is not None:
            return Fault("bad_time", f'"{path}": {why_no_time(value, self._topic.time_format)}')
        while path.computed:
            if isinstance(cause := computed.why_missing(path, read), str):
                return Fault("bad_time", cause)
            path = cause
        record = int(frame.records[index]) if isinstance(frame, Events) else index
        return Fault("bad_time", batch.why_absent(path, record))
