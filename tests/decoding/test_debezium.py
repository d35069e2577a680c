import json
from collections import Counter

import pytest

from tests.support.data import shared_data
from tests.support.decoding import decoded
from tests.support.registry import LocalRegistry

DEBEZIUM = {"envelope": "debezium"}
A, B = {"id": 1, "k": "A", "w": 5}, {"id": 1, "k": "B", "w": 7}


def change(op, before=None, after=None):
    return {"op": op, "before": before, "after": after, "source": {"ts_ms": 1_700_000_000_000}}


@pytest.mark.parametrize("wrap", [lambda event: event, lambda event: {"schema": {}, "payload": event}])
def test_before_is_taken_out_and_after_is_put_in(wrap):
    events = [
        change("r", None, A),
        change("u", A, B),
        change("d", B),
        None,
        change("m"),
        change("c", None, A),
    ]
    found = decoded({"key": "k", "weight": "w"}, list(map(wrap, events)), DEBEZIUM)
    assert found.rows == [(0, "A", 5), (1, "A", -5), (1, "B", 7), (2, "B", -7), (5, "A", 5)]
    assert found.skips.keys() == {3}


def test_where_and_missing_keys_apply_to_each_side_alone():
    unset = {**A, "k": None}
    assert decoded({"key": "id", "where": {"k": "B"}}, [change("u", A, B)], DEBEZIUM).rows == [(0, "1", 1)]
    found = decoded(
        {"key": "k"}, [change("u", unset, B), change("u", B, unset), change("u", unset, unset)], DEBEZIUM
    )
    assert (found.rows, found.skips) == ([(0, "B", 1), (1, "B", -1)], {2: "missing_key"})


@pytest.mark.parametrize(
    ("event", "reason", "words"),
    [
        (change("u", None, B), "missing_before", "REPLICA IDENTITY FULL"),
        (change("d"), "missing_before", "REPLICA IDENTITY FULL"),
        (change("d", {"id": 1, "k": None, "w": None}), "missing_before", "only the table's key"),
        (change("t"), "truncate", "snapshot the table again"),
        (change("c"), "malformed", "no `after`"),
        (change("x"), "malformed", "not a Debezium op"),
        (A, "malformed", "leave out `envelope`"),
        (None, "tombstone", "no value"),
    ],
)
def test_event_that_cannot_be_applied_is_counted_with_its_cure(event, reason, words):
    found = decoded({"key": "k"}, [event, change("c", None, A)], DEBEZIUM)
    assert (found.rows, found.skips) == ([(1, "A", 1)], {0: reason})
    assert words in found.details[0]


def test_array_column_counts_by_element_even_in_a_batch_with_no_rows():
    sketch = {"key": "tags[]", "weight": "w", "where": {"more[]": {"not": 1}}}
    old, new = {**A, "tags": ["x", "y"]}, {**A, "tags": ["y", "z"]}
    assert decoded(sketch, [change("u", old, new)], DEBEZIUM).counts == {"x": -5, "z": 5}
    assert decoded(sketch, [None], DEBEZIUM).skips == {0: "tombstone"}


def test_time_may_be_a_field_of_the_event():
    found = decoded({"key": "k", "window": "1m"}, [change("u", A, B)], {**DEBEZIUM, "time": "source.ts_ms"})
    assert found.counts == {"A": -1, "B": 1}


@pytest.mark.parametrize("source", ["debezium", "debezium-postgres"])
@pytest.mark.parametrize("schema", ["include", "exclude"])
def test_real_changes_end_at_the_state_of_the_table(source, schema):
    lines = shared_data(f"debezium/{source}-data-schema-{schema}.txt").read_bytes().splitlines()
    table = {}
    for event in (event.get("payload", event) for event in map(json.loads, lines)):
        table[(event["after"] or event["before"])["id"]] = event["after"]
    truth = Counter((str(row["id"]), row["name"], row["description"]) for row in table.values() if row)
    found = decoded({"key": ["id", "name", "description"]}, lines, DEBEZIUM)
    assert len(truth) == 10
    assert (found.counts, found.skips) == (truth, {})


def test_real_changes_without_before_are_reported():
    lines = shared_data("debezium/debezium-postgres-data-replica-identity.txt").read_bytes().splitlines()
    assert Counter(decoded({"key": "name"}, lines, DEBEZIUM).skips.values()) == {"missing_before": 5}


def test_real_avro_changes_cancel_out():
    folder = shared_data("debezium")
    records = [(folder / f"debezium-avro-{op}.avro").read_bytes() for op in ("insert", "update", "delete")]
    with LocalRegistry() as registry:
        number = registry.register("t-value", (folder / "debezium-test-schema.json").read_text())
        records = [b"\0" + number.to_bytes(4) + record[5:] for record in records]
        topic = {**DEBEZIUM, "format": "avro", "schema_registry": registry.url}
        found = decoded({"key": ["name", "description"]}, records, topic)
    assert [weight for _, _, weight in found.rows] == [1, -1, 1, -1]
    assert found.counts == {}
