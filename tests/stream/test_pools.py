"""Pools on a real broker: crossing borders, changing the map, and the upgrade."""

import asyncio
import json
import random
import time
from collections import Counter, defaultdict

import pytest

from tests.support.deployment import eventually, launcher_of, location, order
from tests.support.districts import fix, own_pools, row, write_map
from tests.support.programs import script

TWO = (13.3, "west", 13.4, "east", 13.5)


@pytest.fixture
async def company(deployment):
    deployment.settings |= {"max_angle_deg": 180, "partitions": 3}
    await deployment.partitioning()
    return deployment


def start(company, config, **options):
    return company.start([script("dispatcher"), "run", "--config", config], **options)


async def send(company, *records):
    """With no key, to any partition."""
    for record in records:
        topic = company.topics.orders if "status" in record else company.topics.locations
        await company.send_raw(topic, json.dumps(record).encode(), random.randrange(3), None)


async def settled(company, instance):
    """All outputs, once the input is read and some windows have closed."""
    await eventually(company.is_drained)
    closes = len(instance.logged("window_closed"))
    await eventually(lambda: len(instance.logged("window_closed")) > closes + 2)
    return await company.events(company.topics.assignments)


def attempts(outputs):
    return sorted((each["order_id"], each["attempt"]) for each in outputs if each["type"] == "assignment")


def warnings_of(instance):
    return " ".join(line["detail"] for line in instance.logged("check_warning"))


async def test_drivers_cross_borders_through_kills_and_each_order_is_assigned_once(company, tmp_path):
    company.settings |= {"capacity": 50, "session_timeout_s": 3}
    config = write_map(tmp_path, 13.39, "west", 13.4, "centre", 13.4005, "east", 13.41)
    running = [await start(company, config).ready(), await start(company, config).ready()]
    for number in range(36):
        if number in (12, 24):
            await company.assignments(at_least=number - 4)
            owner = max(running, key=lambda each: each.metric("assignments_total"))
            owner.kill()
            running[running.index(owner)] = start(company, config)
        lons = [13.3998 + 0.0001 * abs((number + 5 * driver) % 20 - 10) for driver in range(3)]
        await send(company, *(fix(time.time(), f"d{driver}", lon) for driver, lon in enumerate(lons)))
        await send(company, row(time.time(), f"o{number}", (13.395, 13.4002, 13.405)[number % 3]))
        await asyncio.sleep(0.3)

    await company.assignments(at_least=36)
    outputs = await settled(company, await running[0].ready())
    assert attempts(outputs) == sorted((f"o{number}", 1) for number in range(36))
    given, versions, routes = [each for each in outputs if "route" in each], defaultdict(list), {}
    for each in given:
        versions[each["driver_id"]].append(each["route_version"])
        routes[each["driver_id"]] = [stop["order_id"] for stop in each["route"] if stop["kind"] == "dropoff"]
    assert all(seen == list(range(1, len(seen) + 1)) for seen in versions.values())
    assert Counter(order_id for route in routes.values() for order_id in route) == {f"o{n}": 1 for n in range(36)}
    assert {each["zone"] for each in given} == {"west", "centre", "east"}
    records = await company.records(company.topics.assignments)
    assert len({(record.key, record.partition) for record in records}) == 1 == len({each["pool"] for each in outputs})


async def test_the_releases_state_for_touching_polygons_stays_in_force_and_is_then_merged_whole(company, tmp_path):
    config = write_map(tmp_path, *TWO)
    old = await start(company, config, launch=launcher_of("c676e3a", tmp_path)).ready()
    await send(company, fix(time.time(), "anna", 13.3999), fix(time.time() + 1, "anna", 13.4001))
    await send(company, row(time.time(), "w1", 13.39), row(time.time(), "e1", 13.41))
    assert [each["route_version"] for each in await company.assignments(at_least=2)] == [1, 1]
    await old.terminate()

    unmerged = await start(company, config).ready()
    await send(company, fix(time.time(), "anna", 13.4002), row(time.time(), "e2", 13.41))
    assert not any("pool" in each for each in await company.assignments(at_least=3))
    assert "'west' is in 'west', not in 'east'" in warnings_of(unmerged)
    await unmerged.terminate()
    result = await company.command("dispatcher", "repartition", "--config", config)
    assert result.returncode == 0, result.stderr

    merged = await start(company, config).ready()
    [route] = await company.events(company.topics.assignments, 1, "route_changed")
    assert (route["pool"], route["route_version"]) == ("east", 3)
    assert Counter(stop["order_id"] for stop in route["route"]) == {"w1": 2, "e1": 2, "e2": 2}
    await send(company, row(time.time(), "w1", 13.39), row(time.time(), "e2", 13.41, "cancelled"))
    outputs = await settled(company, merged)
    assert (attempts(outputs), warnings_of(merged)) == ([("e1", 1), ("e2", 1), ("w1", 1)], "")
    log = tmp_path / "since.jsonl"
    await company.command("dispatcher", "record", "--config", config, "--out", log)
    replay = await company.command("dispatcher", "replay", log)
    assert list(map(json.loads, replay.stdout.splitlines())) == [each for each in outputs if "pool" in each] != []


async def test_a_zone_is_redrawn_as_two_while_an_instance_on_the_old_map_still_runs(company, tmp_path):
    old = await start(company, write_map(tmp_path / "old", 13.3, "berlin", 13.5)).ready()
    await send(company, fix(time.time(), "anna", 13.39), fix(time.time(), "bob", 13.41), row(time.time(), "o1", 13.41))
    await company.assignments(at_least=1)

    new = await start(company, write_map(tmp_path / "new", *TWO)).ready()
    for number in range(6):
        await send(company, row(time.time(), "o1", 13.41), row(time.time(), f"n{number}", 13.39))
    await company.assignments(at_least=7)
    await old.terminate()
    await send(company, row(time.time(), "o1", 13.41, "cancelled"))

    await company.events(company.topics.assignments, 1, "route_changed")
    outputs = await settled(company, await new.ready())
    assert attempts(outputs) == [*((f"n{number}", 1) for number in range(6)), ("o1", 1)]
    assert {each.get("pool", each["zone"]) for each in outputs} == {"berlin"}
    assert warnings_of(new) == ""


async def test_a_border_between_pools_that_moves_over_an_open_order_is_refused_until_repartition(company, tmp_path):
    apart = own_pools("west", "east")
    first = await start(company, write_map(tmp_path, *TWO, settings=apart)).ready()
    await send(company, fix(time.time(), "anna", 13.39), fix(time.time(), "bob", 13.41), row(time.time(), "o1", 13.39))
    await company.assignments(at_least=1)
    await first.terminate()
    config = write_map(tmp_path, 13.3, "west", 13.38, "east", 13.5, settings=apart)

    refused = start(company, config)

    assert await refused.exit_code() == 2
    assert all(words in refused.log_text for words in ("'o1' from 'west' to 'east'", "dispatcher repartition"))
    assert (await company.command("dispatcher", "repartition", "--config", config)).returncode == 0
    second = await start(company, config).ready()
    await send(company, row(time.time(), "o1", 13.39))
    assert attempts(await settled(company, second)) == [("o1", 1)]


async def test_check_warns_of_order_ids_that_zones_share_and_the_merge_refuses_them(company):
    await company.send(order("42", "a"), order("42", "b", size=2), location("d1", "a"), location("d1", "b"))
    shared = "its zones share '42' in "
    assert shared in (await company.command("dispatcher", "check", pool="city")).stdout
    assert "'d1' is live in the zones" in (await company.command("dispatcher", "check")).stdout
    instance = await company.start().ready()
    await company.assignments(at_least=2)
    await instance.terminate()

    result = await company.command("dispatcher", "repartition", pool="city")

    assert (result.returncode, shared in result.stderr) == (2, True)
    assert "`pool` is '', not 'city'" in (await company.command("dispatcher", "check", pool="city")).stdout
