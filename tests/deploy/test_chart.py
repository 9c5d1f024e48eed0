"""What the chart renders."""

import json
import re
import shutil
import subprocess
import tomllib

import pytest
import yaml

from dispatcher.settings import Config
from dispatcher.settings.catalog import CATALOG
from dispatcher.settings.loading import Sources
from tests.support.kubernetes import CHART, HelmError
from tests.support.programs import ROOT, require_program

DEFAULTS = Config().service
OWN_SETTINGS = {"bootstrap_servers": "kafka:9092", "metrics_host": "0.0.0.0", "metrics_port": DEFAULTS.metrics_port}
MONITORING = {name: {"enabled": True} for name in ("podMonitor", "rules", "dashboard")}


def settings_of(objects, part="dispatcher"):
    return tomllib.loads(objects.one("ConfigMap", part)["data"]["dispatcher.toml"])


def pod_of(objects, part="dispatcher"):
    return objects.one("Deployment", part)["spec"]["template"]


def typed(value):
    """In Python 6 equals 6.0, and in this text it does not."""
    return json.dumps(value, sort_keys=True, indent=1)


def test_lint_passes(helm, every_option):
    for values in (None, {}, every_option, every_option | {"repartition": {"enabled": True}}):
        assert "0 chart(s) failed" in helm.run("lint", "--strict", CHART, values=values)


def test_the_brokers_are_the_one_required_value(helm):
    with pytest.raises(HelmError, match="set bootstrapServers"):
        helm.run("template", CHART)
    objects = helm.render()
    assert {each["kind"] for each in objects} == {"ServiceAccount", "ConfigMap", "Deployment", "PodDisruptionBudget"}
    assert settings_of(objects) == OWN_SETTINGS
    assert settings_of(objects, "board")["board_host"] == "127.0.0.1"


def test_the_chart_has_the_version_of_the_package():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


def test_numbers_and_text_reach_the_settings_file_as_they_were_given(helm):
    odd = 'Köln "Süd" <&> a.b\\c\n, \u2028 = {{ .Values }} 🛵'
    feed = {"topic": ["a", "b"], "fields": {"pickup": {"lat": {"path": "y", "decimal_scale": 6}}}, "types": {}}
    settings = {
        "max_work_per_s": 30_000_000,
        "start_from": 1_800_000_000,
        "gamma": 0.25,
        "max_accuracy_m": 1.5e-9,
        "hold": False,
        "topic_prefix": "",
        "osrm_vehicle_urls": {"e-bike": "http://osrm:5000/?a=1&b=2"},
        "zones": {odd: {"capacity": 3, "pool": odd}, "10115": {}},
        "feeds": [feed, {"constants": {"restaurant_id": 1234567, "skills": [odd]}}],
    }
    assert typed(settings_of(helm.render(settings=settings))) == typed(settings | OWN_SETTINGS)


@pytest.mark.parametrize("path", sorted((ROOT / "examples").rglob("*.toml")), ids=lambda path: path.name)
def test_a_settings_file_is_taken_as_it_is_also_from_windows(helm, path, tmp_path):
    (saved := tmp_path / "saved.toml").write_text(path.read_text(), encoding="utf-8-sig", newline="\r\n")
    objects = helm.render("--set-file", f"settingsFile={saved}")
    assert typed(settings_of(objects)) == typed(tomllib.loads(path.read_text()) | OWN_SETTINGS)


def test_settings_outrank_the_file_and_the_board_s_outrank_both(helm):
    text = "hold = true\nWindow-S = 30\nseed = 7\n[zones.a]\ncapacity = 3\nlearn = true\nhold_margin_s = 5"
    settings = {"hold": False, "window_s": 20, "zones": {"a": {"learn": False, "hold_margin_s": 0}}}
    objects = helm.render(settingsFile=text, settings=settings, board={"settings": {"seed": 0}})
    zones = {"a": {"capacity": 3, "learn": False, "hold_margin_s": 0}}
    assert settings_of(objects) == OWN_SETTINGS | {"hold": False, "window_s": 20, "seed": 7, "zones": zones}
    assert settings_of(objects, "board")["seed"] == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"bootstrapServer": "kafka:9092"}, "bootstrapServer"),
        ({"bootstrapServers": "PLAINTEXT://kafka:9092"}, "bootstrapServers"),
        ({"dispatcher": {"replicas": "two"}}, "replicas"),
        ({"image": {"tag": 1.10}}, "tag"),
        ({"secretFiles": {"sasl_password": {"secret": "a", "key": "b"}}}, "sasl_password"),
        ({"secretFiles": {"sasl_password_file": {"secret": "a"}}}, "key"),
        ({"settings": {"metrics_port": 80}}, "the value dispatcher.port sets it"),
        ({"settings": {"feeds": {"topic": "a"}}}, "feeds a list"),
        ({"settings": {"feeds": [{"fields": {"pickup": {"x": "east", True: "north"}}}]}}, "reads a bare y as true"),
        ({"settingsFile": "policy = tuned"}, "settingsFile is not valid TOML"),
        ({"settingsFile": "SASL-Password = 'hunter2'"}, "sasl_password would be readable"),
        ({"settings": {"schema_registry_url": "https://me:hunter2@registry"}}, "login in schema_registry_url"),
        ({"settings": {"osrm_vehicle_urls": {"car": "http://me:hunter2@osrm"}}}, "login in osrm_vehicle_urls"),
        ({"settings": {"board_operators_file": "ops"}, "files": {"ops": "ann:hunter2"}}, "give it by secretFiles"),
        ({"dispatcher": {"env": [{"name": "DISPATCHER_PARTITIONS", "value": "2"}]}}, "DISPATCHER_PARTITIONS out of"),
        ({"board": {"env": [{"name": "DISPATCHER_BOARD_PORT", "value": "80"}]}}, "DISPATCHER_BOARD_PORT out of"),
        ({"fullnameOverride": "My_Dispatcher"}, "fullnameOverride"),
        ({"files": {"dispatcher.toml": ""}}, "as settingsFile"),
        ({"board": {"service": {"enabled": True}}}, "needs board_token_file"),
        ({"board": {"ingress": {"enabled": True}, "settings": {"board_token_file": "t"}}}, "set board.ingress.host"),
        ({"monitoring": {"rules": {"enabled": True, "without": ["NoDriver"]}}}, "there is no alert NoDriver"),
        *(({"settings": {name: "hunter2"}}, f"{name} would be") for name, each in CATALOG.items() if each.is_secret),
    ],
)
def test_a_mistake_is_refused_by_name(helm, values, message):
    with pytest.raises(HelmError, match=message) as refusal:
        helm.render(**values)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
@pytest.mark.parametrize("value", ["settingsFile", "files.zones"])
def test_a_file_in_another_encoding_is_refused_and_not_garbled(helm, value, encoding, tmp_path):
    (tmp_path / "saved").write_text('pool = "München"', encoding=encoding)
    with pytest.raises(HelmError, match=f"{value} is not .*UTF-8"):
        helm.render("--set-file", f"{value}={tmp_path / 'saved'}")


def test_no_other_setting_is_taken_for_a_secret(helm):
    own = {*OWN_SETTINGS, "board_host", "board_port"}
    settings = {name: "1" for name, setting in CATALOG.items() if not setting.is_secret and name not in own}
    assert settings.items() <= settings_of(helm.render(settings=settings), "board").items()


def test_a_change_replaces_just_the_pods_that_read_it(helm):
    def replaced(**values):
        after = helm.render(**{"files": {"zones.geojson": "old"}} | values)
        return [part for part in ("dispatcher", "board") if pod_of(after, part) != pod_of(before, part)]

    before = helm.render(files={"zones.geojson": "old"})
    assert replaced(dispatcher={"replicas": 3}, monitoring=MONITORING) == []
    assert replaced(settings={"capacity": 3}) == ["dispatcher", "board"]
    assert replaced(files={"zones.geojson": "new"}) == ["dispatcher", "board"]
    assert replaced(settings={"board_tiles_credit": "us"}) == ["board"]


def test_each_pod_gets_its_own_secrets_of_any_name(helm, every_option):
    def secrets_of(part):
        [volume] = [each["projected"] for each in pod_of(objects, part)["spec"]["volumes"] if "projected" in each]
        return {each["secret"]["items"][0]["path"]: each["secret"]["name"] for each in volume["sources"]}

    every_option["secretFiles"]["any_other_file"] = {"secret": "other", "key": "key"}
    objects = helm.render(**every_option)
    assert secrets_of("dispatcher") == {"sasl_password_file": "kafka", "any_other_file": "other"}
    assert secrets_of("board") == {
        "sasl_password_file": "board",
        "any_other_file": "other",
        "board_token_file": "board",
    }
    assert settings_of(objects)["any_other_file"] == "/etc/dispatcher/secrets/any_other_file"


@pytest.mark.parametrize(
    "own", [{"settings": {"SASL-Password-File": ""}}, {"secretFiles": {"sasl_password_file": None}}]
)
def test_the_board_can_do_without_a_shared_secret(helm, own):
    objects = helm.render(secretFiles={"sasl_password_file": {"secret": "kafka", "key": "password"}}, board=own)
    assert settings_of(objects)["sasl_password_file"]
    assert not settings_of(objects, "board").get("sasl_password_file")
    assert "secrets" not in [volume["name"] for volume in pod_of(objects, "board")["spec"]["volumes"]]


def test_releases_whose_long_names_differ_only_at_the_end_share_no_object(helm):
    def names(release):
        text = helm.run("template", f"food-delivery-platform-europe-west-production-{release}", CHART, values={})
        return {each["metadata"]["name"] for each in yaml.safe_load_all(text)}

    assert names("live").isdisjoint(names("shadow"))


def test_a_pod_has_time_to_stop_no_service_links_and_the_user_of_the_image(helm):
    spec = pod_of(helm.render())["spec"]
    assert spec["terminationGracePeriodSeconds"] == DEFAULTS.shutdown_timeout_s + 10
    assert pod_of(helm.render(settings={"shutdown_timeout_s": 45.5}))["spec"]["terminationGracePeriodSeconds"] == 56
    assert spec["enableServiceLinks"] is False
    assert f"\nUSER {spec['securityContext']['runAsUser']}\n" in (ROOT / "Dockerfile").read_text()


@pytest.mark.parametrize(
    ("values", "bounds", "expected"),
    [
        ({}, {}, (2, DEFAULTS.partitions)),
        ({"settings": {"partitions": 4}}, {"minReplicas": 5, "maxReplicas": 20}, (4, 4)),
        ({"settingsFile": "partitions = 24"}, {}, (2, 24)),
        ({"settings": {"partitions": "24"}}, {"maxReplicas": 10}, (2, 10)),
    ],
)
def test_autoscaling_is_capped_at_the_partitions(helm, values, bounds, expected):
    objects = helm.render(autoscaling={"enabled": True, **bounds}, **values)
    spec = objects.one("HorizontalPodAutoscaler")["spec"]
    assert (spec["minReplicas"], spec["maxReplicas"]) == expected
    assert spec["scaleTargetRef"]["name"] == objects.one("Deployment")["metadata"]["name"]
    assert "replicas" not in objects.one("Deployment")["spec"]


def test_each_selector_finds_the_pods_of_its_part_alone(helm, every_option):
    objects = helm.render(**every_option, repartition={"enabled": True})
    pods = [each["spec"]["template"]["metadata"]["labels"] for each in objects.of("Deployment") + objects.of("Job")]
    for kind in ("Deployment", "PodDisruptionBudget", "Service", "PodMonitor"):
        assert objects.of(kind)
        for each in objects.of(kind):
            selector = each["spec"]["selector"].get("matchLabels", each["spec"]["selector"])
            [found] = [labels for labels in pods if selector.items() <= labels.items()]
            assert found["app.kubernetes.io/component"] == each["metadata"]["labels"]["app.kubernetes.io/component"]


def test_a_packaged_chart_has_the_rules_and_the_dashboard_of_their_one_source(helm, prometheus_config, tmp_path):
    helm.run("package", CHART, "--destination", tmp_path)
    objects = helm.render(chart=next(tmp_path.glob("*.tgz")), monitoring=MONITORING)
    assert objects.one("PrometheusRule")["spec"] == yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())
    dashboard = json.loads(objects.one("ConfigMap", "dashboard")["data"]["dispatcher.json"])
    assert dashboard == json.loads((ROOT / "deploy/grafana/dashboards/dispatcher.json").read_text())
    [endpoint] = objects.one("PodMonitor")["spec"]["podMetricsEndpoints"]
    [job] = [rule["replacement"] for rule in endpoint["relabelings"] if rule["targetLabel"] == "job"]
    assert job == prometheus_config["scrape_configs"][0]["job_name"]


def test_a_checkout_without_links_is_told_so(helm, tmp_path):
    chart = shutil.copytree(CHART, tmp_path / "chart")
    (chart / "monitoring/alerts.yml").write_text(str((CHART / "monitoring/alerts.yml").readlink()))
    with pytest.raises(HelmError, match="must be a symbolic link"):
        helm.render(chart=chart, monitoring=MONITORING)


def test_alerts_can_be_left_out_and_link_to_the_user_s_copy(helm, tmp_path):
    rules = {"enabled": True, "without": ["DeadLetters"], "runbookPrefix": "https://git.example.com/main/"}
    spec = helm.render(monitoring={"rules": rules}).one("PrometheusRule")["spec"]
    alerts = {rule["alert"]: rule for group in spec["groups"] for rule in group["rules"] if "alert" in rule}
    assert "DeadLetters" not in alerts
    assert alerts["ZoneFailed"]["annotations"]["runbook_url"].endswith(".com/main/docs/monitoring.md#zonefailed")
    (tmp_path / "rules.yml").write_text(yaml.safe_dump(spec))
    subprocess.run([require_program("promtool", "prometheus"), "check", "rules", tmp_path / "rules.yml"], check=True)


def test_the_manual_s_values_give_settings_that_load(helm, tmp_path):
    examples = re.findall(r"^```yaml\n(.*?)^```$", (ROOT / "docs/deployment.md").read_text(), re.DOTALL | re.MULTILINE)
    assert examples
    default = helm.render()
    for example in examples:
        objects = helm.render(**yaml.safe_load(example))
        assert objects != default
        for config_map in (objects.one("ConfigMap", part) for part in ("dispatcher", "board")):
            (tmp_path / "dispatcher.toml").write_text(config_map["data"]["dispatcher.toml"])
            Sources.read(file=tmp_path / "dispatcher.toml", environ={}).config()
