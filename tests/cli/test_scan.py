import gzip
import json
import os
import pty
import random
import subprocess
import sys
from collections import Counter
from contextlib import suppress

import pytest
import yaml

from tests.support.command import sketchd
from tests.support.data import shared_data

TOP = {"type": "misra_gries", "key": "k"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content):
    with open(name, "w") as file:
        file.write("".join(f"{json.dumps(r)}\n" for r in content) if isinstance(content, list) else content)
    return name


def config(sketches, **topic):
    return write("c.yaml", yaml.safe_dump({"topics": {"t": {**topic, "sketches": sketches}}}))


def results(out):
    return {result["sketch"]: result for result in map(json.loads, out.splitlines())}


def counts(result):
    return {row["key"]: row["estimate"] for row in result["top"]}


def test_files_add_up_and_skips_name_their_record():
    first, second = write("a.json", [{"k": "x"}, {"k": "y"}]), write("b.json", [{"k": "x"}, {"key": "x"}])
    status, out, err = sketchd(
        "scan", "-c", config({"a": TOP, "b": TOP}), first, write("none.json", ""), second
    )
    assert (status, counts(results(out)["a"]), results(out)["a"]["offsets"]) == (
        0,
        {"x": 2, "y": 1},
        {"0": 4},
    )
    assert err.splitlines() == [
        "none.json: it holds no records",
        "a, b: skipped 1 of 4 records as missing_key, such as record 2 of b.json: "
        'no field "k"; the record has key',
    ]


def test_skipped_elements_are_not_called_records():
    sketch = {"type": "misra_gries", "key": "spans[].k"}
    file = config({"recent": sketch | {"window": "5m"}, "ever": sketch}, time="spans[].at")
    bare = {"at": "2024-06-01T10:00:00Z"}
    records = [{"spans": [bare | {"k": "x"}, bare, bare]}, {"spans": [bare, bare]}]
    _, _, err = sketchd("scan", "-c", file, write("a.json", records))
    assert "recent: skipped 4 events in 2 records as missing_key" in err
    assert "ever: skipped 1 of 2 records as missing_key" in err


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"where": {"staus": 500}}, "staus"),
        ({"window": "5m"}, "set time: to a field"),
        ({"key": "$key"}, "the record has no key"),
    ],
)
def test_zero_is_never_silent(more, words):
    _, out, err = sketchd("scan", "-c", config({"s": TOP | more}), write("a.json", [{"k": 1, "status": 500}]))
    assert results(out)["s"]["events"] == 0
    assert words in err


def test_floats_with_a_decimal_comma_and_arrays_of_values_are_counted_and_bad_ones_skipped():
    file = config({"q": {"type": "quantiles", "key": "v", "quantiles": [0, 1]}}, format="csv", decimal=",")
    outcome = sketchd("scan", "-c", file, write("v.csv", "v;x\n-0,25;a\n1500,125;a\nsoon;a\n"))
    assert [one["estimate"] for one in results(outcome.out)["q"]["quantiles"].values()] == [-0.25, 1500.125]
    assert "skipped 1 of 3 records as bad_key" in outcome.err

    file = config({"s": {"type": "spread", "key": "k", "of": "tags[]", "weight": "w", "decimals": 2}})
    records = [{"k": "a", "tags": [1, 2], "w": 0.5}, {"k": "a", "tags": [2, 3], "w": 1}, {"k": "b", "w": 1}]
    outcome = sketchd("scan", "-c", file, write("s.json", records))
    assert results(outcome.out)["s"]["spread"] == [{"key": "a", "estimate": 3, "lower": 3, "upper": 3}]
    assert "skipped 1 of 3 records as missing_key" in outcome.err


def test_tumbling_windows_of_two_topics_give_a_ratio_each():
    sketch = {**TOP, "window": {"size": "1m", "step": "1m"}}
    topics = {name: {"time": "at", "sketches": {name: sketch}} for name in "ab"}
    file = write("c.yaml", yaml.safe_dump({"topics": topics, "ratios": {"r": {"part": "a", "whole": "b"}}}))
    part, whole = (
        write(name, [{"k": 1, "at": f"2024-01-01T10:0{minute}:00Z"} for minute in minutes])
        for name, minutes in (("a.json", "0111"), ("b.json", "000011"))
    )
    found = map(json.loads, sketchd("scan", "-c", file, f"a={part}", f"b={whole}").out.splitlines())
    ratios = [(one["window"]["final"], one["ratios"][0]["estimate"]) for one in found if one["sketch"] == "r"]
    assert ratios == [(True, 0.25), (True, 1.5)]
    assert results(sketchd("scan", "-c", file, f"b={whole}").out).keys() == {"b"}


def test_several_topics_give_their_join():
    topics = {name: {"sketches": {f"by_{name}": {"type": "count_sketch", "key": "k"}}} for name in "abc"}
    file = write(
        "c.yaml", yaml.safe_dump({"topics": topics, "joins": {"j": {"left": "by_a", "right": "by_b"}}})
    )
    left, right = write("x=1.json", [{"k": 1}] * 3), write("b.json", [{"k": 1}, {"k": 1}, {"k": 2}])
    found = results(sketchd("scan", "-c", file, "--topic", "a", left, f"b={right}").out)
    assert (found.keys(), found["j"]["inner_product"]["estimate"]) == ({"by_a", "by_b", "j"}, 6)
    assert results(sketchd("scan", "-c", file, "--topic", "b", right).out).keys() == {"by_b"}
    assert sketchd("scan", "-c", file, right)[::2] == (
        2,
        "the config has the topics a, b, c: give --topic NAME, or TOPIC=b.json\n",
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["gone.json"], "gone.json: No such file"),
        (["."], "is a directory"),
        (["--topic", "x", "c.yaml"], 'unknown topic "x"'),
    ],
)
def test_bad_argument_is_refused_before_anything_is_read(arguments, words):
    status, out, err = sketchd("scan", "-c", config({"s": TOP}), write("a.json", [{"k": 1}]), *arguments)
    assert (status, out, words in err) == (2, "", True)


def test_damaged_file_fails_after_printing_what_it_held(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b'{"k":1}\n' * 10)[:-4])
    status, out, err = sketchd("scan", "-c", config({"s": TOP}), "a.gz")
    assert (status, results(out)["s"]["events"]) == (1, 10)
    assert "a.gz: it is cut off" in err


def test_standard_input_may_be_compressed():
    command = [sys.executable, "-m", "sketchd", "scan", "-c", config({"s": TOP}), "-"]
    run = subprocess.run(command, input=gzip.compress(b'{"k":"a"}'), capture_output=True, check=True)
    assert (counts(results(run.stdout)["s"]), run.stderr) == ({"a": 1}, b"")


def test_terminal_gets_a_bar_and_tables_and_obeys_no_key():
    data = write("a.json", [{"k": "\x1b]0;owned\x07[bold]"}, {"\x1b[9J": 1}])
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "sketchd", "scan", "-c", config({"s": TOP}), data]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    seen = b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment), suppress(OSError):
        os.close(theirs)
        while piece := os.read(ours, 4096):
            seen += piece
    os.close(ours)
    assert b"a.json: 2 records" in seen
    assert rb"\u001b]0;owned\u0007[bold]" in seen
    assert b"\x1b]0" not in seen
    assert b"\x1b[9J" not in seen


def test_hourly_windows_of_real_edits_are_exact():
    path = shared_data("wikipedia-edits.jsonl.gz")
    with gzip.open(path) as file:
        truth = Counter((f"{edit['time'][:13]}:00:00Z", edit["channel"]) for edit in map(json.loads, file))
    hourly = {"type": "misra_gries", "key": "channel", "top": 100, "window": {"size": "1h", "step": "1h"}}
    status, out, err = sketchd("scan", "-c", config({"s": hourly}, time="time"), path)
    finals = list(map(json.loads, out.splitlines()))
    assert (status, err, len(finals)) == (0, "", 24)
    assert {(r["window"]["start"], key): n for r in finals for key, n in counts(r).items()} == truth


def test_real_avro_container_gives_its_known_answers():
    sketches = {"top": {**TOP, "key": "Origin"}, "tails": {"type": "hyperloglog", "key": "TailNum"}}
    _, out, err = sketchd("scan", "-c", config(sketches, format="avro"), shared_data("flights.avro.gz"))
    top, tails = results(out)["top"], results(out)["tails"]["distinct"]
    assert (top["events"], top["top"][0]["estimate"]) == (9746, 629)
    assert tails["lower"] <= 3526 <= tails["upper"]
    assert "skipped 62 of 9,746 records as missing_key" in err


def test_a_sliding_window_ends_with_the_newest_record_wherever_that_stands():
    days = write("a.json", [{"k": day, "t": day} for day in ("2024-01-01", "1978-01-01", "2024-01-01")])
    _, out, err = sketchd("scan", "-c", config({"s": TOP | {"window": "1d"}}, time="t"), days)
    assert (counts(results(out)["s"]), "1 lie before it" in err) == ({"2024-01-01": 2}, True)
    times = [f"2024-03-05 14:{minute}:00" for minute in (10, 20, 30)] + [
        "2024-03-06 09:00:00",
        "2024-03-06 09:30:00",
    ]
    sales = write("a.csv", "t,k\n" + "".join(f"{time},{time[:10]}\n" for time in times))
    _, out, err = sketchd("scan", "-c", config({"s": TOP | {"window": "1h"}}, time="t", format="csv"), sales)
    assert (counts(results(out)["s"]), "3 lie before it" in err) == ({"2024-03-06": 2}, True)


def test_a_file_gives_the_same_windows_in_any_order():
    start = 1_700_006_400  # a midnight
    records = [{"k": f"k{n % 7}", "g": n % 3, "t": start + 61 * n} for n in range(5000)]
    hourly = TOP | {"group_by": "g", "window": {"size": "1h", "step": "1h"}}
    file = config({"hourly": hourly, "sliding": TOP | {"window": "10h"}}, time="t")
    orders = [records, records[::-1], random.Random(1).sample(records, len(records))]
    first, *others = (sketchd("scan", "-c", file, write("a.json", order)) for order in orders)
    assert others == [first, first]
    *finals, sliding = map(json.loads, first.out.splitlines())
    truth = Counter(((r["t"] - start) // 3600, str(r["g"])) for r in records)
    hours = sorted({final["window"]["start"] for final in finals})
    assert {(hours.index(f["window"]["start"]), f["group"]): f["events"] for f in finals} == truth
    assert sliding["events"] == sum(count for (hour, _), count in truth.items() if hour >= len(hours) - 10)


def test_a_table_says_what_was_skipped_and_does_not_round_up_to_all():
    data = write("a.json", [{"k": "a"}] * 9999 + [{"k": "b"}, {}])
    out = sketchd("scan", "-c", config({"s": TOP}), data, terminal=True).out
    assert [words for words in (">99.9%", "<0.1%", "Skipped 1 as missing_key") if words not in out] == []


def test_the_heading_of_a_join_or_ratio_names_both_sketches():
    topics = {"t": {"sketches": {name: {"type": "count_min", "key": "k"} for name in "ab"}}}
    pairs = {"joins": {"j": {"left": "a", "right": "b"}}, "ratios": {"r": {"part": "b", "whole": "a"}}}
    file = write("c.yaml", yaml.safe_dump({"topics": topics, **pairs}))
    lines = sketchd("scan", "-c", file, write("a.json", [{"k": 1}]), terminal=True).out.splitlines()
    assert {"a  count_min on t", "j  join of a and b", "r  ratio of b to a"} <= set(map(str.strip, lines))


def test_records_that_pass_where_and_are_then_skipped_are_not_blamed_on_it(tmp_path):
    config, data = tmp_path / "where.yaml", tmp_path / "where.jsonl"
    config.write_text("topics: {t: {sketches: {s: {type: morris, weight: w, where: {k: a}}}}}")
    data.write_text('{"k": "a", "w": "$5"}\n{"k": "b", "w": 5}\n')
    _, _, err = sketchd("scan", "-c", config, data)
    assert "skipped 1 of 2 records as bad_weight" in err
    assert "passed `where`" not in err
