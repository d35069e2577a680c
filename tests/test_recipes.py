"""The recipes for real records, as the manual prints them, each on a sample."""

import json
import re
import shlex
import subprocess
import sys

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.message_factory import GetMessages

from sketchd.config import load_config
from sketchd.decoding import Decoder
from sketchd.decoding.records import ListRecords
from sketchd.replica.offline import Offline
from sketchd.replica.status import Status
from sketchd.system import SYSTEM_TIME
from tests.support.data import ROOT

TIME_MS = 1_717_236_000_000  # 2024-06-01T10:00:00Z


def block(heading, language):
    section = (ROOT / "docs/recipes.md").read_text().split(f"\n## {heading}\n")[1]
    return re.search(rf"(?s)```{language}\n(.*?)```", section)[1]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("KAFKA_BROKERS", "127.0.0.1:9")
    monkeypatch.setenv("HASH_KEY", "salt")

    def results(heading, values):
        """The results by sketch, and the skips."""
        (tmp_path / "recipe.yaml").write_text(block(heading, "yaml"))
        config, status = load_config(tmp_path / "recipe.yaml"), Status(SYSTEM_TIME)
        data = [value if isinstance(value, bytes) else json.dumps(value).encode() for value in values]
        counter = Offline(config, status)
        counter.feed(*config.topics, ListRecords(data, timestamps=[TIME_MS] * len(data)))
        return {result["sketch"]: result for result in counter.view().results()}, status.skips.skipped

    return results


def top(result):
    return {str(row["key"]): row["estimate"] for row in result["top"]}


def test_nginx(run):
    def line(uri, status="200", forwarded="", agent="Mozilla/5.0", seconds="0.012"):
        return {
            "time_iso8601": "2024-06-01T12:00:00+02:00",
            "remote_addr": "10.0.0.1",
            "http_x_forwarded_for": forwarded,
            "request_uri": uri,
            "status": status,
            "request_time": seconds,
            "http_user_agent": agent,
        }

    lines = [
        line("/?utm=a", forwarded="203.0.113.5, 10.0.0.9"),
        line("/?utm=b", forwarded="203.0.113.5:4711, 10.0.0.8"),
        line("/Orders/17", "502", "2001:db8::7", seconds="1.500"),
        line("/orders/18/", "500", agent="Googlebot/2.1"),
        line("/", "503", agent="YandexBot/3.0"),
    ]
    results, skipped = run("An nginx log in JSON", lines)
    assert top(results["pages"]) == {"/": 3, "/orders/N": 1, "/orders/N/": 1}
    assert top(results["failing"]) == {"/orders/N": 1}
    assert top(results["networks"]) == {"203.0.113.0/24": 2, "2001:db8::/48": 1, "direct": 2}
    assert top(results["busy_ms"])["/orders/N"] == 1500
    assert skipped == {}


def test_filebeat(run):
    def event(level, mail):
        line = json.dumps({"level": level, "logger": "pay", "user": {"email": mail}})
        return {"@timestamp": "2024-06-01T10:00:00.000Z", "host": {"name": "web-1"}, "message": line}

    events = [event("ERROR", "Ida@x.org"), event("info", "ida@x.org"), event("error", "jo@x.org")]
    results, skipped = run("Filebeat", [*events, events[0] | {"message": "Starting up"}])
    assert top(results["errors"]) == {"['web-1', 'pay']": 2}
    assert sorted(top(results["users"]).values()) == [1, 2]
    assert "x.org" not in str(results)
    assert skipped == {("users", "missing_key"): 1}


def test_opentelemetry(run):
    def attributes(**values):
        return [
            {"key": key.replace("_", "."), "value": {"stringValue": value}} for key, value in values.items()
        ]

    def service(name, *spans, **others):
        written = [
            {
                "startTimeUnixNano": str((TIME_MS - minutes_ago * 60_000) * 10**6),
                "attributes": attributes(user_id="u", http_route=route),
                "status": {"code": code} if code else {},
            }
            for route, code, minutes_ago in spans
        ]
        return {
            "resource": {"attributes": attributes(**others, service_name=name)},
            "scopeSpans": [{"spans": written}],
        }

    shop = service("shop", ("/cart", 0, 0), ("/cart", 2, 1), ("/old", 0, 20), k8s_namespace="billing")
    results, skipped = run(
        "OpenTelemetry spans", [{"resourceSpans": [shop, service("billing", ("/pay", 2, 0))]}]
    )
    assert top(results["routes"]) == {"['shop', '/cart']": 2, "['billing', '/pay']": 1}
    assert top(results["billing_errors"]) == {"/pay": 1}
    assert skipped == {}


def test_network_flows(run, tmp_path):
    (tmp_path / "flow.proto").write_text(block("Network flows", "proto"))
    protoc = shlex.split(block("Network flows", "sh").splitlines()[0])[1:]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-I.", *protoc], cwd=tmp_path, check=True)
    (kind,) = GetMessages(FileDescriptorSet.FromString((tmp_path / "flow.desc").read_bytes()).file).values()

    def flow(address, size, rate):
        message = kind(
            src_addr=bytes(address), bytes=size, sampling_rate=rate, dst_port=53
        ).SerializeToString()
        return bytes([len(message)]) + message

    ipv6 = [0x20, 1, 0xD, 0xB8, *[0] * 11, 1]
    records = [flow([198, 51, 100, 1], 60, 512) + flow(ipv6, 900, 1), flow([198, 51, 100, 1], 40, 0)]
    results, skipped = run("Network flows", records)
    assert top(results["talkers"]) == {"198.51.100.1": 60 * 512 + 40, "2001:db8::1": 900}
    assert top(results["ports"]) == {"53": 60 * 512 + 940}
    assert skipped == {}

    config = tmp_path / "recipe.yaml"
    config.write_text(config.read_text().replace("split: varint", ""))
    rows = Decoder(*load_config(config).topics.values()).decode(ListRecords(records[:1])).rows["ports"]
    assert "set split: varint" in rows.skips[0].detail
