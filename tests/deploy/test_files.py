"""The deployment files, by the checkers of their formats and against sketchd itself."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from deploy.grafana.build import FOLDER, dashboards
from sketchd import __version__
from sketchd.config import parse_config
from tests.support.prometheus import promtool
from tests.support.require import require

DEPLOY = Path(__file__).parents[2] / "deploy"
BIN = Path(sys.executable).parent


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def test_dashboards_are_current():
    """To write them anew: python -m deploy.grafana.build"""
    assert {path.name: path.read_text() for path in FOLDER.iterdir()} == dashboards()


def test_prometheus_accepts_its_config_and_the_alerts_pass_their_tests():
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    promtool("test", "rules", DEPLOY / "prometheus/alerts.test.yaml")


def test_each_alert_is_tested_firing_and_silent_and_is_in_the_runbook():
    alerts = [rule["alert"] for group in load("prometheus/alerts.yaml")["groups"] for rule in group["rules"]]
    cases = [
        case for test in load("prometheus/alerts.test.yaml")["tests"] for case in test["alert_rule_test"]
    ]
    tested = {(case["alertname"], bool(case["exp_alerts"])) for case in cases}
    assert tested == {(alert, firing) for alert in alerts for firing in (True, False)}
    assert re.findall(r"^## (Sketchd\w+)", (DEPLOY.parent / "docs/runbook.md").read_text(), re.M) == alerts


@pytest.mark.parametrize(
    "command",
    [
        "hadolint Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec compose.yaml",
        "kubernetes-validate --strict kubernetes/sketchd.yaml",
    ],
)
def test_checker_accepts_the_file(command):
    program, *arguments = command.split()
    run(BIN / program, *arguments, cwd=DEPLOY)


def test_compose_mounts_files_that_exist_and_prometheus_scrapes_the_port_that_is_served(monkeypatch):
    services = load("compose.yaml")["services"]
    mounts = [volume.split(":")[0] for service in services.values() for volume in service.get("volumes", ())]
    assert [mount for mount in mounts if not (DEPLOY / mount).exists()] == []
    for variable, value in services["sketchd"]["environment"].items():
        monkeypatch.setenv(variable, value)
    config = parse_config((DEPLOY / services["sketchd"]["volumes"][0].split(":")[0]).read_text())
    (target,) = load("prometheus/prometheus.yml")["scrape_configs"][0]["static_configs"][0]["targets"]
    assert (config.http.host, f"sketchd:{config.http.port}") == ("0.0.0.0", target)
    assert config.kafka["bootstrap.servers"] in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]


def test_kubernetes_runs_this_release_with_a_config_that_listens_where_the_probes_ask():
    manifests = {
        one["kind"]: one for one in yaml.safe_load_all((DEPLOY / "kubernetes/sketchd.yaml").read_text())
    }
    config = parse_config(manifests["ConfigMap"]["data"]["sketchd.yaml"])
    (container,) = manifests["Deployment"]["spec"]["template"]["spec"]["containers"]
    assert (config.http.host, config.http.port) == ("0.0.0.0", container["ports"][0]["containerPort"])
    assert container["image"] == f"sketchd:{__version__}"


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "sketchd.service"
    unit.write_text((DEPLOY / "systemd/sketchd.service").read_text().replace("/opt/sketchd/bin", str(BIN)))
    # An unknown setting is only a warning, which names the file.
    assert unit.name not in run(require("systemd-analyze"), "verify", unit)
