import json

import pytest
import yaml

from tests.support.kubernetes import Helm
from tests.support.programs import ROOT


@pytest.fixture(scope="module")
def helm(tmp_path_factory):
    return Helm(tmp_path_factory.mktemp("helm"))


@pytest.fixture(scope="session")
def services():
    return yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


@pytest.fixture
def prometheus_config():
    return yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())


@pytest.fixture(scope="session")
def rules():
    groups = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"]
    return [rule for group in groups for rule in group["rules"]]


@pytest.fixture(scope="session")
def alerts(rules):
    return [rule for rule in rules if "alert" in rule]


@pytest.fixture(scope="session")
def dashboard_queries():
    panels = json.loads((ROOT / "deploy/grafana/dashboards/dispatcher.json").read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel.get("targets", ())]


@pytest.fixture
def every_option():
    return yaml.safe_load((ROOT / "tests/deploy/chart-values.yaml").read_text())
