"""Merging and splitting the state of random days, in the middle of a window."""

import json
from collections import Counter
from random import Random

import pytest

from dispatcher import Dispatcher, UsageError, as_dict
from dispatcher.settings import Sources
from dispatcher.zone.regrouping import read_pools, regrouped
from tests.support.event_scenes import T0
from tests.support.programs import FIXTURES
from tests.support.random_days import Town, Window

pytestmark = pytest.mark.filterwarnings("ignore:the driver")

ZONES = ("n", "s", "w")
APART, TOGETHER = {}, dict.fromkeys(ZONES, "city")
PAIRED = {"n": "pair", "s": "pair", "w": "west"}


def config_of(pools, progress="observed"):
    zones = {zone: {"pool": pool} for zone, pool in pools.items()}
    return Sources(file={"progress": progress}, file_zones=zones).config()


def as_a_partition(config, records):
    dispatcher = Dispatcher(config, on_fault=None)
    for key, value in records.items():
        dispatcher.restore(key, value)
    dispatcher.load_restored(may_seal=True)
    return dispatcher


def contents(records):
    """The known orders, and each driver's stops."""
    pools = read_pools(records).values()
    orders = Counter((key, each.status) for pool in pools for key, each in pool.orders.items() if each.created_at)
    drivers = [record.state for pool in pools for record in pool.drivers.values()]
    return orders, Counter((each.driver_id, stop.order_id, stop.kind) for each in drivers for stop in each.stops)


def in_a_zone(event, dice):
    """An order's id gives its zone, and a driver is anywhere."""
    return event | {"zone": ZONES[int(event["order_id"][1:]) % 3] if "order_id" in event else dice.choice(ZONES)}


@pytest.mark.parametrize("seed", range(14))
def test_a_day_goes_on_through_merges_and_splits_with_every_stop_and_with_rising_versions(seed):
    dice, progress = Random(seed), ("observed", "reported", "observed", "planned")[seed % 4]
    town, pools = Town(dice, "b", 5), APART
    dispatcher, news, versions, moves = Dispatcher(config_of(pools, progress), on_fault=None), [], Counter(), 0
    for end in range(60, 3000, 60):
        window = Window(T0 + end, [], [], [], seed % 2 == 0)
        for output in news:
            town.hear(output, window)
        town.fill(window, end - 60)
        for event in window.events:
            window.submit(dispatcher, in_a_zone(event, dice))
        for _ in range(dice.choice([0, 0, 0, 1, 2])):
            records, wanted = dict(dispatcher.snapshot()), dice.choice([APART, PAIRED, TOGETHER])
            try:
                moved = regrouped(records, config := config_of(wanted, progress))
            except UsageError as refusal:
                assert "such routes are over" in str(refusal)
                continue
            assert contents(moved) == contents(records)
            dispatcher, pools, moves = as_a_partition(config, moved), wanted, moves + (moved != records)
        news = list(map(as_dict, dispatcher.close(window.end)))
        for output in (each for each in news if "route" in each):
            # A zone's last version for the driver, whichever pool it had then.
            pool = output.get("pool", output["zone"])
            keys = [(zone, output["driver_id"]) for zone in ZONES if pools.get(zone, zone) == pool]
            assert output["route_version"] > max(versions[key] for key in keys)
            versions |= dict.fromkeys(keys, output["route_version"])
        as_a_partition(dispatcher.config, dict(dispatcher.snapshot()))
    assert moves and versions


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_state_of_each_release_moves_into_pools_whole(version):
    lines = map(json.loads, (FIXTURES / f"state-v{version}.jsonl").read_text().splitlines())
    records = {key.encode(): value.encode() for key, value in lines}
    config = config_of({name: f"new-{name}" for name in read_pools(records)})

    dispatcher = as_a_partition(config, moved := regrouped(records, config))

    assert contents(moved) == contents(records)
    now = max(pool.header.closed_at for pool in read_pools(moved).values())
    outputs = [each for step in (60, 600, 6000) for each in dispatcher.close(now + step)]
    assert {each.zone in (each.pool, each.pool.removeprefix("new-")) for each in outputs} == {True}
