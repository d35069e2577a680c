"""Records through a decoder, in few words."""

import json
from collections import Counter
from typing import NamedTuple

from sketchd.config import build_config
from sketchd.decoding import Decoder
from sketchd.decoding.decoder import needs_of
from sketchd.decoding.records import ListRecords
from sketchd.decoding.rows import Unavailable
from sketchd.sketches.primitives.keys import printed


def topic_of(sketch, **settings):
    """A topic with the one sketch "s", which is a `count_sketch` unless it says otherwise."""
    topic = {**settings, "sketches": {"s": {"type": "count_sketch", **sketch}}}
    return build_config({"topics": {"t": topic}}, need_kafka=False).topics["t"]


class Outcome(NamedTuple):
    rows: list
    """(record, key, weight) for each row."""
    skips: dict
    """The reason, by record."""
    details: dict

    @property
    def keys(self):
        return [key for _, key, _ in self.rows]

    @property
    def counts(self):
        counts = Counter()
        for _, key, weight in self.rows:
            counts[key] += weight
        return {key: count for key, count in counts.items() if count}


class _OnlyNeeded(ListRecords):
    """As Kafka's reader gives them: without what the decoder has not said that it needs."""

    def __init__(self, needs, values, **columns):
        super().__init__(values, **columns)
        if not needs.timestamps:
            self.timestamps = None
        if not needs.keys_or_headers:
            self.keys = self.headers = None


def outcome(decoder, values, **columns):
    """Bytes and None go in as they are, anything else as JSON."""
    data = [v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values]
    rows = decoder.decode(_OnlyNeeded(needs_of([decoder._written]), data, **columns)).rows["s"]
    index = range(len(data)) if rows.index is None else rows.index.tolist()
    keys = [key if isinstance(key, str) else tuple(key) for key in map(printed, rows.keys)]
    found = list(zip(index, keys, rows.weights or [1] * len(keys), strict=True))
    skips = {skip.index: skip.reason for skip in rows.skips}
    assert len(skips) == len(rows.skips), "a record is skipped twice"
    assert not skips.keys() & set(index), "a record is both counted and skipped"
    return Outcome(found, skips, {skip.index: skip.detail for skip in rows.skips})


def decoded(sketch, values, topic=None, **columns):
    """A batch that is turned away for lack of time is offered again, as a replica does."""
    decoder = Decoder(topic_of(sketch, **topic or {}))
    for _ in range(10):
        try:
            return outcome(decoder, values, **columns)
        except Unavailable as error:
            if "is slow to answer" not in str(error):
                raise
    return outcome(decoder, values, **columns)


def assert_alone(decoder, good, odd, neighbours=3):
    """A record decodes among others as it does alone, and changes nothing about them."""
    usual, alone = outcome(decoder, [good]), outcome(decoder, [odd])
    batch = [good] * neighbours + [odd, odd] + [good] * neighbours
    together = outcome(decoder, batch)
    each = [alone if neighbours <= at < neighbours + 2 else usual for at in range(len(batch))]
    assert usual.rows
    assert together.rows == [(at, key, weight) for at, one in enumerate(each) for _, key, weight in one.rows]
    assert together.skips == {at: one.skips[0] for at, one in enumerate(each) if one.skips}
