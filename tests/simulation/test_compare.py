"""`compare` with `--try` and `--seeds`."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest

from dispatcher.errors import UsageError
from dispatcher.settings import Sources
from producers.days.choice import choose_day, choose_days
from producers.simulation.run import figures_of
from producers.simulation.tries import read_try
from producers.simulation.variants import variants_to_compare
from tests.support.programs import FIXTURES, ROOT, run_command

LOG = FIXTURES / "inputs" / "clean.jsonl"


def compare(*arguments, **options):
    result = run_command("dispatcher-sim", "compare", *arguments, **options)
    assert result.returncode == 0, result.stderr
    return result


def variants(*texts, sources=None, policies=(), fleets=(), **day):
    sources = sources or Sources()
    days, tries = choose_days(sources, orders=100, **day), [read_try(str(text)) for text in texts]
    return variants_to_compare(days, sources, tries, policies=policies, algorithms=(), fleets=fleets, quotes=False)


def test_two_equal_variants_are_within_the_noise_and_half_the_fleet_is_not(tmp_path):
    tries = ("--try", "hold=true", "--try", "hold=true", "--try", "fleet=50%")
    flags = ("--orders", 60, "--noise", "--seed", 3, "--seeds", 5, "--json", "--orders-csv", tmp_path / "orders.csv")
    answer = json.loads(compare(*tries, *flags).stdout)

    equal, half = answer["differences"]
    assert (equal["run"], equal["standing"], half["standing"]) == ("hold=true (2)", "within the noise", "worse")
    assert 0 < half["click_to_door_mean_min"]["low"] < half["click_to_door_mean_min"]["high"]
    assert (answer["seeds"], answer["verdict"]["best_run"]) == ([3, 4, 5, 6, 7], "hold=true")
    alone = figures_of(choose_day(Sources(), orders=60, noise=True, seed=6))
    assert answer["runs"][0]["by_seed"][3]["click_to_door_mean_min"] == alone.click_to_door_mean_min
    rows = csv.DictReader((tmp_path / "orders.csv").read_text(encoding="utf-8-sig").splitlines())
    counts = Counter(row["run"] for row in rows)
    assert (len(counts), counts["fleet=50%, seed 7"], answer["runs"][2]["orders"]) == (15, 60, 300)


def test_a_day_that_the_seed_does_not_change_is_run_once():
    result = compare("-", "--try", "dropoff_service_s=2400", "--seeds", 20, input=LOG.read_text())

    assert "The seed changes nothing" in result.stderr
    assert "stretches of one day" in result.stdout
    assert "dropoff_service_s=2400 is worse than unchanged: food arrives" in result.stdout
    assert "Only in dropoff_service_s=2400: Travel is not fitted" in result.stderr


def test_a_tried_pool_is_the_pool_that_set_gives(tmp_path):
    events = [json.loads(line) for line in LOG.read_text().splitlines()]
    orders = [event for event in events if event["type"] == "order_created"]
    log = tmp_path / "zones.jsonl"
    log.write_text("".join(json.dumps(order | {"zone": "ab"[index % 2]}) + "\n" for index, order in enumerate(orders)))

    tried = json.loads(compare(log, "--fleet", 4, "--try", "pool=all", "--json").stdout)["runs"][1]
    alone = figures_of(choose_day(Sources.read({"pool": "all"}, environ={}), log=log, fleet=4), pool="all")
    assert (tried["drivers"], tried["click_to_door_mean_min"]) == (4, alone.click_to_door_mean_min)


def test_seeds_alone_set_the_usual_rows_against_the_first():
    answer = json.loads(compare("--orders", 20, "--seeds", 2, "--algorithm", "gi", "--json").stdout)
    assert [(each["run"], each["baseline"]) for each in answer["differences"]] == [("tuned GI", "paper GI")]


def test_a_try_outranks_every_other_source_and_its_zones_outrank_it(tmp_path):
    saved = "\ufeffdetour = 2\r\nfleet = 7\r\n[zones.city-2]\r\ndetour = 3\r\n"
    (tmp_path / "a=b.toml").write_text(saved, newline="")
    sources = Sources.read({"detour": 1.1, "capacity": 2}, environ={})
    for tried in variants(tmp_path / "a=b.toml", "Detour=2, zones.city-2.detour=3,fleet=7", sources=sources, zones=2):
        assert [tried.config.for_zone(zone).detour for zone in ("city-1", "city-2")] == [2, 3]
        assert (tried.config.dispatch.capacity, tried.days.fleet, tried.config.pool_of("city-2")) == (2, 7, "city")


def test_a_value_may_hold_commas_and_a_password_stays_out_of_the_name():
    urls = "osrm_vehicle_urls=bike=http://me:hush@127.0.0.1:1,car=http://127.0.0.1:2"
    tried = read_try(f"{urls},habits=batches,walking,pool=a,b,hold=no")

    assert list(tried.settings["osrm_vehicle_urls"]) == ["bike", "car"]
    assert (tried.day_options, tried.settings["pool"]) == ({"habits": "batches,walking"}, "a,b")
    assert tried.settings["hold"] is False and "hush" not in tried.name


def test_each_try_runs_under_each_named_policy_and_fleet():
    names = [each.name for each in variants("", "capacity=1", policies=["paper", "tuned"], fleets=[4, 8])]
    assert (len(names), names[0]) == (8, "paper MRI, unchanged, fleet of 4")


@pytest.mark.parametrize(("share", "drivers"), [("50%", 8), ("150%", 24), ("1%", 1)])
def test_a_share_of_the_fleet_meets_the_same_orders(share, drivers):
    usual, varied = (each.days.day() for each in variants(f"fleet={share}", feed="bare"))
    assert (len(usual.shifts), len({shift.driver_id for shift in varied.shifts})) == (16, drivers)
    assert usual.orders == varied.orders


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("capasity=3", "no setting 'capasity'; did you mean capacity"),
        ("speed_mps=4,5", "speed_mps cannot be '4,5'"),
        ("missing.toml", "there is no file 'missing.toml'"),
        ("a.toml,hold=no", "'a.toml' has no value"),
        ("fleet=0", "fleet cannot be '0'"),
        ("fleet=-5%", "a share is above 0%"),
        ("orders=50", "give --orders once for all"),
        ("feed=bare", "--try feed=bare: --feed goes with --rough"),
        ("zones=3", "zones.ZONE.NAME=VALUE"),
        ("zones.city.window_s=30", "shared by all zones"),
        ("sasl_password=hush", "^other users can read a command line"),
    ],
)
def test_a_wrong_try_names_its_cause(text, message):
    with pytest.raises(UsageError, match=message):
        variants(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zones.mitte.detour=2", "no zone 'mitte'; it has city"),
        ("partitions=3", "makes no use of partitions"),
        ("hold=no,hold=yes", "hold is given more than once"),
    ],
)
def test_a_try_that_would_do_nothing_is_warned_of(text, message):
    with pytest.warns(UserWarning, match=message):
        variants(text)


def test_what_is_given_twice_gets_a_warning_and_the_last_still_counts(tmp_path):
    for name, capacity in (("a.toml", 71), ("b.toml", 72)):
        (tmp_path / name).write_text(f"capacity = {capacity}")
    twice = "--config a.toml --config b.toml --set near-m=73 --set near_m=74 --set policy=tuned --policy paper"
    result = run_command("dispatcher", "settings", *twice.split(), cwd=tmp_path)

    assert [line.split()[2] for line in result.stderr.splitlines() if "--try" in line] == [
        "--config",
        "near_m",
        "policy",
    ]
    shown = dict(line.split()[:2] for line in result.stdout.splitlines() if len(line.split()) > 1)
    assert (shown["capacity"], shown["near_m"], shown["policy"]) == ("72", "74.0", '"paper"')
    once = run_command(
        "dispatcher", "settings", "--config", "a.toml", "--set", "hold=no", "--set", "seed=2", cwd=tmp_path
    )
    assert once.stderr == ""


ENDLESS_JOBS = """
import os, threading
from producers.simulation.cores import spread
def job():
    os.write(1, b"%d\\n" % os.getpid())
    threading.Event().wait()
try:
    spread([job] * 50, "runs")
except BaseException as error:
    print(repr(error))
"""


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two cores and /proc")
@pytest.mark.parametrize(
    ("end", "said"),
    [
        (lambda parent, _: os.killpg(parent, signal.SIGINT), "KeyboardInterrupt"),
        (lambda parent, _: os.kill(parent, signal.SIGKILL), ""),
        (lambda _, worker: os.kill(worker, signal.SIGKILL), "process was killed"),
    ],
    ids=["Ctrl-C", "parent killed", "worker killed"],
)
def test_jobs_run_side_by_side_and_no_worker_is_left_behind(end, said):
    code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){ENDLESS_JOBS}"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, start_new_session=True, **pipes) as parent:
        workers = {int(parent.stdout.readline()) for _ in range(2)}
        end(parent.pid, min(workers))
        output, errors = parent.communicate(timeout=60)

    assert (len(workers - {parent.pid}), said in output, errors) == (2, True, "")
    deadline = time.monotonic() + 60
    while any(map(is_running, workers)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
