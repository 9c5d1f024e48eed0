"""Every command that dispatches takes its road times from the address in the settings."""

import json

import msgspec
import pytest

from dispatcher.events.encoding import encode_lines
from tests.support.programs import run_command
from tests.support.town import NOW, river_case


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "river.jsonl"
    path.write_bytes(encode_lines(river_case()))
    return path


@pytest.fixture
def window():
    *drivers, order = msgspec.to_builtins(river_case())
    return {"now": NOW, "orders": [order], "drivers": drivers}


def _roads(url):
    return "--set", f"osrm_url={url}", "--set", "osrm_timeout_s=60"


def _succeeds(*arguments, **options):
    result = run_command(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return result


def _drivers(replayed):
    events = map(json.loads, replayed.stdout.splitlines())
    return [event["driver_id"] for event in events if event["type"] == "assignment"]


def test_replay_gives_the_order_to_the_driver_who_is_nearer_by_road(osrm_url, log):
    assert _drivers(_succeeds("dispatcher", "replay", log)) == ["across"]
    assert _drivers(_succeeds("dispatcher", "replay", log, *_roads(osrm_url))) == ["same-bank"]


def test_solve_gives_the_order_to_the_driver_who_is_nearer_by_road(osrm_url, window):
    result = _succeeds("dispatcher", "solve", "-", *_roads(osrm_url), input=json.dumps(window))
    assert json.loads(result.stdout)["assignments"][0]["driver_id"] == "same-bank"


def test_simulate_gives_the_order_to_the_driver_who_is_nearer_by_road(osrm_url, log, tmp_path):
    _succeeds(
        "dispatcher-sim", "simulate", log, "--policy=paper", *_roads(osrm_url), "--log-out", tmp_path / "out.jsonl"
    )
    events = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    spots = {(event["driver_id"], *event["position"].values()) for event in events if "position" in event}
    assert sum(name == "across" for name, *_ in spots) == 1 < sum(name == "same-bank" for name, *_ in spots)


def test_a_replay_without_its_server_says_so_in_the_log_and_in_a_metric(start_http, log, tmp_path):
    url = start_http(lambda request, _: request.reply(503)).url
    result = _succeeds("dispatcher", "replay", log, *_roads(url), "--metrics-file", tmp_path / "metrics.txt")
    assert _drivers(result) == ["across"]
    assert "using straight-line times" in result.stderr
    lines = (tmp_path / "metrics.txt").read_text().splitlines()
    assert sum(float(line.split()[-1]) for line in lines if line.startswith("dispatcher_road_fallbacks_total")) >= 1


def test_an_input_cannot_name_a_server(start_http, window):
    server = start_http(lambda request, _: request.reply(503))
    result = run_command("dispatcher", "solve", "-", input=json.dumps({**window, "settings": {"osrm_url": server.url}}))
    assert server.requests == []
    assert "Traceback" not in result.stderr


def test_printed_settings_hold_no_password():
    url = "http://ann:hunter2@127.0.0.1:5000"
    result = _succeeds("dispatcher", "settings", "--set", f"osrm_url={url}", "--set", f"osrm_vehicle_urls=car={url}")
    assert "osrm_url" in result.stdout and "hunter2" not in result.stdout
