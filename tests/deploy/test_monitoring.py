import json
import re
import subprocess

import pytest
import yaml

from deploy.grafana.dashboard import JSON_PATH, dashboard_json
from dispatcher.metrics import Metrics
from tests.support.programs import ROOT, require_program

PROMETHEUS = ROOT / "deploy" / "prometheus"


def metric_names(texts):
    names = re.findall(r"(?<!:)dispatcher_\w+", " ".join(texts))
    return {re.sub("_(bucket|sum|count)$", "", name) for name in names}


@pytest.fixture
def exported():
    return metric_names([Metrics().render().decode()])


def test_the_dashboard_file_is_what_its_source_generates():
    assert JSON_PATH.read_text() == dashboard_json(), "run `python -m deploy.grafana.dashboard`"


def test_the_dashboard_shows_every_metric_and_no_other(dashboard_queries, exported):
    assert metric_names(dashboard_queries) == exported


def test_the_dashboard_opens_with_what_customers_got_and_then_latency():
    panels = json.loads(JSON_PATH.read_text())["panels"]
    first, second, *_ = [index for index, panel in enumerate(panels) if panel["type"] == "row"]
    opening = [target["expr"] for panel in panels[first + 1 : second] for target in panel["targets"]]
    by_zone = metric_names(query for query in opening if re.search(r"by \([^)]*zone", query))
    assert by_zone >= {f"dispatcher_{name}" for name in ("orders_closed_total", "click_to_door_seconds")}
    assert metric_names([panels[second + 1]["targets"][0]["expr"]]) == {"dispatcher_publish_seconds"}


def test_rules_use_metrics_that_exist(rules, exported):
    assert metric_names(rule["expr"] for rule in rules) <= exported


def test_the_series_that_are_recorded_are_those_that_are_used(rules, dashboard_queries):
    queries = " ".join([*(rule["expr"] for rule in rules), *dashboard_queries])
    assert set(re.findall(r"\w+:dispatcher_\w+:\w+", queries)) == {rule["record"] for rule in rules if "record" in rule}


@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules alerts.test.yml"])
@pytest.mark.server
def test_promtool_passes(arguments):
    subprocess.run([require_program("promtool", "prometheus"), *arguments.split()], cwd=PROMETHEUS, check=True)


@pytest.mark.parametrize(
    ("values", "delivered"), [("_x10 40+10x6 100x20", 100), ("_x10 0+10x10 stale _x3 10 20 30x10", 130)]
)
@pytest.mark.server
def test_the_dashboard_counts_a_new_instance_s_orders_also_across_its_restart(values, delivered, tmp_path):
    [panel] = [each for each in json.loads(JSON_PATH.read_text())["panels"] if each["title"] == "Delivered"]
    check = {"expr": f"round({panel['targets'][0]['expr']})", "eval_time": "35m"}
    case = {
        "interval": "1m",
        "input_series": [{"series": 'dispatcher_orders_closed_total{outcome="delivered"}', "values": values}],
        "promql_expr_test": [check | {"exp_samples": [{"labels": "{}", "value": delivered}]}],
    }
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"tests": [case]}))
    subprocess.run([require_program("promtool", "prometheus"), "test", "rules", tmp_path / "test.yml"], check=True)


def test_each_alert_is_tested_firing_and_quiet(alerts):
    cases = yaml.safe_load((PROMETHEUS / "alerts.test.yml").read_text())["tests"]
    checks = [check for case in cases for check in case.get("alert_rule_test", ())]
    tested = {(check["alertname"], bool(check["exp_alerts"])) for check in checks}
    assert tested == {(alert["alert"], fires) for alert in alerts for fires in (True, False)}


def test_each_alert_links_to_its_remedy(alerts):
    for alert in alerts:
        page, anchor = alert["annotations"]["runbook_url"].split("#")
        assert anchor == alert["alert"].lower()
        assert f"\n### {alert['alert']}\n" in (ROOT / page).read_text(encoding="utf-8")
