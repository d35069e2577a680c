import json

import pytest

from sketchd.cli.caveats import caveats
from sketchd.config import parse_config
from sketchd.decoding.records import ListRecords
from sketchd.replica.offline import Offline
from sketchd.replica.status import Status
from sketchd.system import SYSTEM_TIME
from sketchd.web.server import WebServer
from tests.support.command import sketchd
from tests.support.process import free_port
from tests.support.rig import HOUR, MINUTE, NOON
from tests.web.served import Served

CONFIG = """
http: {listen: "127.0.0.1:0", token: open-sesame}
topics:
  t:
    sketches:
      "pages?": {type: misra_gries, key: page}
      pairs: {type: count_min, key: [page, region]}
      visitors: {type: hyperloglog, key: n, group_by: region}
      sizes: {type: dyadic, key: n}
      networks: {type: dyadic, key: ip, domain: ipv4}
      links: {type: graph, key: [page, region]}
      reach: {type: spread, key: region, of: ip}
      spans: {type: quantiles, key: n, quantiles: [0.25]}
      american: {type: misra_gries, key: page, where: {n: {gte: 94}}}
      skew: {type: ams, key: page}
joins:
  self: {left: skew, right: skew}
ratios:
  in_us: {part: american, whole: "pages?"}
"""
RECORDS = [
    {
        "page": "/\x1b[2J[b]" if n < 70 else "/b",
        "region": "eu" if n < 70 else "us",
        "n": n,
        "ip": f"10.0.{n % 2}.{n}",
    }
    for n in range(100)
]


@pytest.fixture(scope="module")
def url():
    config, status = parse_config(CONFIG, need_kafka=False), Status(SYSTEM_TIME)
    counter = Offline(config, status)
    counter.feed("t", ListRecords([json.dumps(record).encode() for record in RECORDS]))
    status.view = counter.view()
    server = WebServer(config, status)
    server.start()
    yield server.url
    server.stop()


@pytest.fixture
def query(url, monkeypatch):
    monkeypatch.setenv("SKETCHD_URL", url)
    monkeypatch.setenv("SKETCHD_TOKEN", "open-sesame")
    return lambda *arguments, **options: sketchd("query", *arguments, **options)


@pytest.mark.parametrize(
    ("arguments", "field", "truth", "shown"),
    [
        (["pages?"], "events", 100, r"/\u001b[2J[b]"),
        (["pages?", "--key", "/b"], "estimate", 30, "30"),
        (["pairs", "--key", "/b", "--key", "us"], "estimate", 30, "/b, us"),
        (["visitors", "--group", "eu"], "distinct", {"estimate": 70, "lower": 70, "upper": 70}, "70"),
        (["sizes", "--range", "-5", "9"], "estimate", 10, "-5 to 9"),
        (["sizes", "--quantile", "1"], "estimate", 99, "99"),
        (["networks", "--cidr", "10.0.1.0/24"], "estimate", 50, "10.0.1.0/24"),
        (["links", "--connected", "/b", "us"], "connected", True, "/b and us are connected."),
        (["links", "--connected", "/b", "eu"], "connected", False, "are not connected."),
        (["reach"], "unlisted_spread_at_most", 0, "widest key"),
        (["reach", "--key", "us"], "estimate", 30, "30"),
        (["spans"], "quantiles", {"0.25": {"estimate": 24, "lower": 24, "upper": 24}}, "quantile 0.25"),
        (["spans", "--range", "-5", "9.5"], "estimate", 10, "-5 to 9.5"),
        (["in_us"], "ratios", [{"key": "/b", "estimate": 0.2, "lower": 0.2, "upper": 0.2}], "0.2"),
        (
            [],
            "ratios",
            [{"name": "in_us", "topic": "t", "part": "american", "whole": "pages?"}],
            "american / pages?",
        ),
        (["self"], "inner_product", {"estimate": 5800, "lower": 5800, "upper": 5800}, "5,800"),
        ([], "joins", [{"name": "self", "topic": "t", "left": "skew", "right": "skew"}], "skew x skew"),
    ],
)
def test_every_kind_of_answer_as_json_and_as_a_table(query, arguments, field, truth, shown):
    assert json.loads(query(*arguments).out)[field] == truth
    assert json.loads(query(*arguments, "--json", terminal=True).out)[field] == truth
    table = query(*arguments, terminal=True).out
    assert shown in table
    assert "\x1b" not in table


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["visitor"], 2, 'did you mean "visitors"?'),
        (["visitors"], 2, 'give a group; it has "eu", "us"'),
        (["visitors", "--group", "asia"], 1, 'no group "asia"'),
        (["skew", "--quantile", "0.5"], 2, "ams"),
        (["self", "--key", "a"], 2, "is a join"),
        (["in_us", "--key", "a"], 2, "is a ratio"),
        (["sizes", "--quantile", "0.5", "--key", "1"], 2, "one question at a time"),
        (["sizes", "--last", "1h"], 2, "sizes has no window"),
        (["sizes", "--skips", "--last", "1h"], 2, "takes no --last"),
        (["visitors", "--sort", "f2"], 2, "give events, total, distinct"),
        (["--key", "a"], 2, "name the sketch"),
        (["--token", ""], 1, "wants a token"),
        (["--token", "wrong"], 1, "refused this token"),
        (["--url", "ftp://127.0.0.1"], 2, "is not a URL"),
    ],
)
def test_mistake_is_named(query, arguments, status, said):
    outcome = query(*arguments)
    assert (outcome.status, outcome.out) == (status, "")
    assert said in outcome.err


def test_absent_daemon_is_named(query):
    address = f"127.0.0.1:{free_port()}"
    status, _, err = query("--url", address)
    assert (status, err.startswith(f"no daemon answers at http://{address}")) == (1, True)


def test_groups_come_with_their_answers(query):
    groups = json.loads(query("visitors", "--groups").out)["groups"]
    assert [(one["group"], one["events"], one["total"]) for one in groups] == [("eu", 70, 70), ("us", 30, 30)]
    heading, _, *rows = query("visitors", "--sort", "distinct", "--limit", 1, terminal=True).out.splitlines()
    assert [line.split() for line in (heading, *rows)] == [
        ["group", "events", "distinct"],
        ["eu", "70", "70"],
    ]


def test_numbers_show_their_distribution_and_not_their_top_keys(query):
    table = query("sizes", terminal=True).out
    assert ("quantile 0.99" in table, "--json lists 20 more" in table, "share" in table) == (
        True,
        True,
        False,
    )


def on_a_terminal(served, *arguments):
    outcome = sketchd("query", "--url", served.url, *arguments, terminal=True)
    assert (outcome.status, outcome.err) == (0, "")
    return " ".join(outcome.out.split())


def test_the_past_can_be_asked():
    with Served({"s": {"type": "misra_gries", "key": "k", "window": {"size": "1h", "step": "1h"}}}) as served:
        for hour in range(3):
            served.feed([{"k": "a"}] * 10**hour, time_ms=NOON + hour * HOUR)
        span = "--from", "2026-01-01T12:00", "--to", "2026-01-01T14:00"
        result = on_a_terminal(served, "s", *span)
        assert ("12:00:00 to 14:00:00 UTC, 11 events" in result, "Old data" in result) == (True, False)
        assert on_a_terminal(served, "s", "--last", "2h", "--key", "a").endswith("a 110 110 110")
        assert "13:00:00 to 14:00:00 UTC ━━━━━━━━━━ 10" in on_a_terminal(served, "s", "--steps", *span)


def test_age_skips_and_what_is_missing_are_said_in_words():
    with Served(
        {"s": {"type": "misra_gries", "key": "k", "group_by": "g", "max_groups": 1, "window": "1h"}}
    ) as served:
        then = SYSTEM_TIME.wall() - 75 * MINUTE
        served.feed([{"k": 1, "g": "small"}] * 3 + [{"k": 1, "g": "large"}, {"g": "large"}], time_ms=then)
        served.feed([{"k": 1, "g": "large"}] * 9, time_ms=then)
        result = on_a_terminal(served, "s", "-g", "large")
        assert "Skipped 1 as missing_key. Up to 1 more of this group's weight" in result
        for question in ([], ["--key", "1"], ["--groups"]):
            said = on_a_terminal(served, "s", "-g", "large", *question)
            assert "Old data: the newest record is 75 minutes old" in said
            assert "Incomplete: some of this group's records may be counted under __other__" in said
        assert 'missing_key clicks partition 0 offset 4 no field "k"' in on_a_terminal(served, "s", "--skips")


@pytest.mark.parametrize(
    ("skipped", "style"), [({"tombstone": 5}, "dim"), ({"tombstone": 5, "malformed": 1}, "yellow")]
)
def test_tombstones_alone_are_no_warning(skipped, style):
    assert [line.style for line in caveats({"skipped": skipped}, live=False)] == [style]


@pytest.mark.parametrize("length", [12, 30, 70])
def test_no_name_breaks_at_80_columns(length):
    name, fields = "n" * length, ["request.headers.host", "client_address"]
    with Served({name: {"type": "count_sketch", "key": fields, "group_by": "region"}}) as served:
        out = sketchd("query", "--url", served.url, terminal=True).out
    assert {name, "count_sketch", *fields} <= set(out.replace(",", " ").split())
    assert max(map(len, out.splitlines())) <= 80
