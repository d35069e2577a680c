"""One run of `sketchd demo`, as Prometheus, Grafana's queries, a consumer and a browser see it."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import httpx
import jsonschema
import pytest
import yaml
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from sketchd.demo.traffic import HOT_PAGE
from sketchd.sketches import TYPES
from tests.deploy.grafana import Board, ask
from tests.support.browser import chromium, open_page
from tests.support.process import Child
from tests.support.prometheus import prometheus, promtool
from tests.support.wait import wait_for

ROOT = Path(__file__).parents[2]
GOLDEN = Path(__file__).with_name("metrics.golden")
DEMO = [sys.executable, "-m", "sketchd", "demo"]
# These need a key with a majority, or lost input.
NOT_IN_THE_DEMO = ("sketchd_majority_weight", "sketchd_input_gaps")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    log = tmp_path_factory.mktemp("demo") / "demo.log"
    with Child([*DEMO, "--listen", "127.0.0.1:0"], log) as child:
        wait_for(lambda: "Ctrl-C" in child.log or child.poll() is not None, 90, what="the demo's welcome")
        places = re.search(r"Live page +(\S+)/.*Broker +(\S+)", child.log, re.S)
        assert places, child.log
        with httpx.Client(base_url=places[1], trust_env=False, timeout=20) as client:
            yield SimpleNamespace(url=places[1], broker=places[2], get=client.get)
        # As when its terminal closes. Under nohup it would not hear that.
        ignored = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
        child.send_signal(signal.SIGTERM if ignored else signal.SIGHUP)
        assert child.wait(60) == 0, child.log


def test_the_sale_page_leads_the_changes_and_the_top(demo):
    def leads():
        result = demo.get("/v1/sketches/trending").json()
        assert result["changes"][0]["key"] == result["top"][0]["key"] == HOT_PAGE
        return True

    wait_for(leads, 100)


def test_scrape_passes_promtool_and_has_the_pinned_names_types_and_labels(demo):
    def matches():
        text = demo.get("/metrics").text
        found = {
            f"{sample.name} {family.type} {','.join(sorted(sample.labels))}".strip()
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.name.startswith("sketchd_") and not sample.name.startswith(NOT_IN_THE_DEMO)
        }
        assert sorted(found) == GOLDEN.read_text().splitlines()
        return text

    promtool("check", "metrics", text=wait_for(matches, 30, interval=1))


def test_the_docs_have_every_pinned_metric_and_the_alerts_use_no_other():
    def names(path):
        return set(re.findall(r"\bsketchd_\w+", path.read_text()))

    documented = names(ROOT / "docs/metrics.md")
    assert {n for n in names(GOLDEN) if not {n, re.sub("_(lower|upper)$", "", n)} & documented} == set()
    assert names(ROOT / "deploy/prometheus/alerts.yaml") <= names(GOLDEN)


def test_every_dashboard_query_returns_data_from_a_real_prometheus(demo, tmp_path):
    waiting = {*Board("answers").requests(), *Board("service").requests()}
    assert len(waiting) > 40
    with prometheus(demo.url.removeprefix("http://"), tmp_path) as api:

        def all_have_data():
            waiting.difference_update([request for request in waiting if ask(api, *request)])
            assert not waiting
            return True

        wait_for(all_have_data, 30, interval=1)


def test_published_results_of_every_type_fit_the_json_schema(demo):
    schema = json.loads((ROOT / "docs/result.schema.json").read_text())
    # Closed here, so that a field which the schema lacks shows. The published one is open to later fields.
    validator = jsonschema.Draft202012Validator({**schema, "additionalProperties": False})
    catalog = demo.get("/v1/sketches").json()
    names = {one["name"] for one in catalog["sketches"] + catalog["joins"] + catalog["ratios"]}
    consumer = Consumer({"bootstrap.servers": demo.broker, "group.id": "reader", "enable.auto.commit": False})
    topics = ("shop.results", "shop.history")
    consumer.assign(
        [TopicPartition(topic, number, OFFSET_BEGINNING) for topic in topics for number in range(4)]
    )
    results = []

    def all_have_come():
        values = (message.value() for message in consumer.consume(1000, 0.2) if not message.error())
        results.extend(map(json.loads, filter(None, values)))
        assert {result["sketch"] for result in results if result.get("events") != 0} == names
        return any(result["window"] and result["window"]["final"] for result in results)

    try:
        wait_for(all_have_come, 90)
    finally:
        consumer.close()
    for result in results:
        validator.validate(result)
    assert {result["type"] for result in results} == {*TYPES, "join", "ratio"}
    example = re.search(r"```json\n(.*?)```", (ROOT / "docs/results.md").read_text(), re.S)[1]
    validator.validate(json.loads(example))


def test_the_examples_in_the_api_docs_are_answered(demo):
    paths = re.findall(r"^curl 'localhost:9464(.*)'", (ROOT / "docs/api.md").read_text(), re.M)
    assert {demo.get(path).status_code for path in paths} == {200}


def test_live_page_follows_the_traffic(demo):
    with chromium() as browser:
        page, problems = open_page(browser, demo.url)
        expect(page.locator("#state")).to_have_text("Live")
        count = page.locator('[data-name="requests"] footer')
        expect(count).not_to_have_text(count.text_content())
        page.locator('[data-name="visitors"] select').select_option("asia")
        box = page.locator('[data-name="top_pages"] input')
        box.fill("/cart")
        box.press("Enter")
        expect(page.locator('[data-name="top_pages"] output')).to_have_text(re.compile(r"^[1-9][\d,]* \("))
        assert problems == []


@pytest.mark.parametrize(
    ("arguments", "status", "output"),
    [
        ("--listen 127.0.0.1:0 --duration 100ms", 0, "Live page"),
        ("--duration soon", 2, '"soon" is not a duration'),
        ("--listen here", 2, '"here" is not an address'),
    ],
)
def test_demo_ends_by_itself_or_names_the_bad_option(arguments, status, output):
    run = subprocess.run([*DEMO, *arguments.split()], capture_output=True, text=True, timeout=120)
    assert run.returncode == status, run.stderr
    assert output in run.stdout + run.stderr


def test_traffic_and_config_of_compose_run_on_real_kafka(own_broker, daemons, tmp_path):
    """On a broker of its own, since the shop's topics have fixed names."""
    config = yaml.safe_load((ROOT / "sketchd/demo/shop.yaml").read_text())
    del config["http"]
    with Child(
        [sys.executable, "-m", "sketchd.demo", own_broker.address], tmp_path / "traffic.log"
    ) as traffic:
        daemon = daemons.start(config, env={"KAFKA_BROKERS": own_broker.address})
        wait_for(lambda: daemon.result("depots")["events"] and daemon.result("top_pages")["events"] > 10_000)
        traffic.terminate()
        assert traffic.wait(30) == 0, traffic.log


def test_the_suggested_query_runs_where_sketchd_is_not_on_the_path(tmp_path):
    env = {**os.environ, "PATH": str(tmp_path)}
    with Child([*DEMO, "--listen", "127.0.0.1:0"], tmp_path / "demo.log", env=env) as child:
        line = wait_for(lambda: re.search(r"Changes +(.+)\n", child.log), 90, what="the demo's welcome")[1]
        done = subprocess.run(line, shell=True, env=env, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["sketch"] == "trending"
