import re
import subprocess

import pytest
import yaml

from deploy.grafana.dashboard import JSON_PATH, dashboard_json
from dispatcher.metrics import Metrics
from tests.support.programs import ROOT, require_program

PROMETHEUS = ROOT / "deploy" / "prometheus"


def metric_names(texts):
    return {re.sub("_(bucket|sum|count)$", "", name) for text in texts for name in re.findall(r"dispatcher_\w+", text)}


@pytest.fixture
def exported():
    return metric_names([Metrics().render().decode()])


def test_the_dashboard_file_is_what_its_source_generates():
    assert JSON_PATH.read_text() == dashboard_json(), "run `python -m deploy.grafana.dashboard`"


def test_the_dashboard_shows_every_metric_and_no_other(dashboard_queries, exported):
    assert metric_names(dashboard_queries) == exported


def test_alerts_use_metrics_that_exist(alerts, exported):
    assert metric_names(alert["expr"] for alert in alerts) <= exported


@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules alerts.test.yml"])
@pytest.mark.server
def test_promtool_passes(arguments):
    subprocess.run([require_program("promtool", "prometheus"), *arguments.split()], cwd=PROMETHEUS, check=True)


def test_each_alert_is_tested_firing_and_quiet(alerts):
    cases = yaml.safe_load((PROMETHEUS / "alerts.test.yml").read_text())["tests"]
    tested = {(check["alertname"], bool(check["exp_alerts"])) for case in cases for check in case["alert_rule_test"]}
    assert tested == {(alert["alert"], fires) for alert in alerts for fires in (True, False)}


def test_each_alert_links_to_its_remedy(alerts):
    for alert in alerts:
        page, anchor = alert["annotations"]["runbook_url"].split("#")
        assert anchor == alert["alert"].lower()
        assert f"\n### {alert['alert']}\n" in (ROOT / page).read_text(encoding="utf-8")
