import shutil

import pytest
from structlog.testing import capture_logs

from dispatcher.settings import Sources, make_config
from dispatcher.stream.agreement import Agreement, Fingerprint
from tests.support.deployment import eventually
from tests.support.programs import ROOT

OSRM = "http://127.0.0.1:5000"


def parts_apart(first, second):
    first, second = Fingerprint.of(first), Fingerprint.of(second)
    return [name for name in Fingerprint._fields if getattr(first, name) != getattr(second, name)]


def from_file(path, text=None):
    if text is not None:
        path.write_text(text)
    return Sources.read(file=path).config()


@pytest.mark.parametrize(
    ("settings", "parts"),
    [
        ({"metrics_port": 1, "metrics_host": "::", "threads": 3, "bootstrap_servers": "other:9092"}, []),
        ({"sasl_username": "b", "sasl_password": "b", "ssl_ca_file": "b", "session_timeout_s": 20}, []),
        ({"board_token": "b", "schema_registry_url": OSRM, "take_over": True, "start_from": "latest"}, []),
        ({"osrm_url": "http://127.0.0.1:5001", "osrm_connections": 1}, []),
        ({"speed_mps": "5", "hold": "on", "policy": "tuned"}, []),
        ({"capacity": 4}, ["dispatch"]),
        ({"hold": False}, ["dispatch"]),
        ({"policy": "paper"}, ["dispatch"]),
        ({"osrm_url": ""}, ["roads"]),
        ({"osrm_vehicle_urls": {"bike": OSRM}}, ["roads"]),
        ({"commands_topic": "commands", "window_s": 30}, ["dispatch", "service"]),
    ],
)
def test_only_what_decides_counts(settings, parts):
    assert parts_apart(make_config(osrm_url=OSRM), make_config(**{"osrm_url": OSRM} | settings)) == parts


def test_zones_count_by_their_values_in_any_sequence(tmp_path):
    path = tmp_path / "settings.toml"
    config = from_file(path, "[zones.a]\ncapacity = 3\n[zones.b]\nspeed_mps = 4")
    same = from_file(path, "[zones.b]\nspeed_mps = 4.0\n[zones.c]\ncapacity = 5\n[zones.a]\ncapacity = 3")
    assert parts_apart(config, same) == []
    assert parts_apart(config, from_file(path, "[zones.b]\ncapacity = 3\n[zones.a]\nspeed_mps = 4")) == ["zones"]


@pytest.mark.parametrize(
    ("name", "changed", "old", "new"),
    [
        ("gps-tracker.toml", "gps-tracker.toml", '"bike"', '"car"'),
        ("gps-tracker.toml", "zones.geojson", "13.", "14."),
        ("avro-couriers.toml", "courier.avsc", "double", "float"),
    ],
)
def test_feeds_count_by_what_their_files_hold_wherever_and_however_saved(tmp_path, name, changed, old, new):
    original, copy = ROOT / "examples/feeds", shutil.copytree(ROOT / "examples/feeds", tmp_path / "feeds")
    text = (original / changed).read_text()
    (copy / changed).write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert parts_apart(from_file(original / name), from_file(copy / name)) == []
    (copy / changed).write_text(text.replace(old, new))
    assert parts_apart(from_file(original / name), from_file(copy / name)) == ["feeds"]


def test_other_releases_and_a_rebalance_change_nothing():
    ours, theirs = (Fingerprint.of(make_config(capacity=capacity)).client_id_suffix for capacity in (3, 4))
    counts = []
    agreement = Agreement(f"a{ours}", counts.append)
    with capture_logs() as lines:
        agreement.compare([f"a{ours}", "dispatcher-0123abcd-instance-0123456789ab", f"later{ours}.0123abcd"])
        agreement.compare([f"a{ours}", f"b{theirs}", f"c{theirs}"])
        agreement.compare([])
        agreement.compare([f"a{ours}", f"b{theirs}"])
    assert counts == [0, 2, 1]
    assert [line["event"] for line in lines] == ["settings_differ"]


async def test_instances_say_so_during_a_rolling_change_and_not_after_it(deployment):
    def counts(*instances):
        return [instance.metric("differing_instances") for instance in instances]

    old, new = await deployment.start().ready(), deployment.start(capacity=4)
    await new.ready()
    await eventually(lambda: counts(old, new) == [1, 1])
    [line] = old.logged("settings_differ")
    fingerprints = [instance.logged("settings")[0]["fingerprint"] for instance in (old, new)]
    assert [line["parts"], line["ours"], line["theirs"]] == [["dispatch"], *fingerprints]

    newest = await deployment.start(capacity=4, threads=1, sasl_password="other").ready()
    await eventually(lambda: counts(old, new, newest) == [2, 1, 1])
    assert await old.terminate() == 0
    await eventually(lambda: counts(new, newest) == [0, 0])
    for instance in (new, newest):
        assert [len(instance.logged(event)) for event in ("settings_differ", "settings_agree")] == [1, 1]
