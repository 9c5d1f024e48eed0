"""What can be held against the compose file and the Dockerfile without a Docker engine."""

import os
import re
import subprocess
import tomllib
from pathlib import PurePosixPath

import pytest
import yaml

from tests.support.deployment import Instance, eventually
from tests.support.programs import ROOT, require_program, script
from tools.kafka.broker import HOST, free_ports
from tools.kafka.jars import VERSION

DOCKERFILE = (ROOT / "Dockerfile").read_text()


def on_host(service, path):
    """The file or folder that a container sees at `path`."""
    mounts = (volume.split(":")[:2] for volume in service["volumes"])
    path = PurePosixPath(path)
    return next(ROOT / source / path.relative_to(target) for source, target in mounts if path.is_relative_to(target))


@pytest.mark.server
def test_docker_compose_accepts_the_file():
    subprocess.run([require_program("docker-compose", "docker-compose"), "config", "--quiet"], cwd=ROOT, check=True)


def test_images_are_pinned_and_kafka_is_the_one_that_the_tests_run(services):
    images = [service["image"] for service in services.values() if "build" not in service]
    images += re.findall(r"^FROM (\S+:\S+)", DOCKERFILE, re.MULTILINE)
    assert [image for image in images if not re.search(r":v?\d+\.\d+\.\d+", image)] == []
    assert f"apache/kafka:{VERSION}" in images


def test_ports_are_published_on_loopback_only(services):
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_a_service_that_others_wait_for_has_a_health_check(services):
    awaited = {name for service in services.values() for name in service.get("depends_on", ())}
    assert awaited
    assert [name for name in awaited if "healthcheck" not in services[name]] == []


def test_the_dispatcher_scales_and_prometheus_looks_for_every_instance(services, prometheus_config):
    dispatcher = services["dispatcher"]
    (discovery,) = prometheus_config["scrape_configs"][0]["dns_sd_configs"]
    assert not {"ports", "container_name", "hostname"} & set(dispatcher)
    assert discovery["names"] == ["dispatcher"]
    assert str(discovery["port"]) == dispatcher["environment"]["DISPATCHER_METRICS_PORT"]
    assert dispatcher["environment"]["DISPATCHER_METRICS_HOST"] == "0.0.0.0"


@pytest.mark.slow
async def test_the_board_is_healthy_with_no_broker_and_asks_for_its_token(services, tmp_path):
    service, (port, unused_port) = services["board"], map(str, free_ports(2))
    given_port = service["environment"]["DISPATCHER_BOARD_PORT"]
    assert service["ports"] == [f"127.0.0.1:{given_port}:{given_port}"]
    local = {"DISPATCHER_BOARD_HOST": HOST, "DISPATCHER_BOARD_PORT": port, "no_proxy": HOST}
    environment = (
        os.environ | service["environment"] | local | {"DISPATCHER_BOOTSTRAP_SERVERS": f"{HOST}:{unused_port}"}
    )
    (program, *arguments), (_, checker, *check) = service["command"], service["healthcheck"]["test"]
    check = [script(checker), *(text.replace(given_port, port) for text in check)]
    board = Instance([script(program), *arguments], environment, tmp_path / "board.log")
    try:
        assert await eventually(lambda: board.get("/")[0]) == 401
        await eventually(lambda: subprocess.run(check, env=environment).returncode == 0)
    finally:
        board.kill()


def test_each_container_finds_its_files(services):
    grafana = services["grafana"]
    providers = yaml.safe_load(on_host(grafana, "/etc/grafana/provisioning/dashboards/dispatcher.yml").read_text())
    home = on_host(grafana, grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert list(on_host(grafana, providers["providers"][0]["options"]["path"]).iterdir()) == [home]
    assert on_host(grafana, "/etc/grafana/provisioning/datasources/prometheus.yml").is_file()
    assert on_host(services["prometheus"], "/etc/prometheus/prometheus.yml").is_file()


def test_the_image_copies_only_what_the_context_lets_in_and_runs_without_root():
    copied = {name for line in re.findall(r"^COPY (\w.*) \S+$", DOCKERFILE, re.MULTILINE) for name in line.split()}
    assert copied == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert [name for name in copied if not (ROOT / name).exists()] == []
    assert int(re.findall(r"^USER (\d+)", DOCKERFILE, re.MULTILINE)[-1]) > 0


def test_the_image_has_every_extra_that_is_for_users():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    [installed] = re.findall(r"pip install .*/source\[(.*)\]", DOCKERFILE)
    assert extras.keys() - installed.split(",") == {"dev", "fuzz", "bench"}
