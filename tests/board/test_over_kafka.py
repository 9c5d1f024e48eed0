"""`dispatcher board` beside real instances on a real broker."""

import asyncio
import json
import time

import pytest
from playwright.async_api import expect

from dispatcher.stream.kafka.topics import partition_of
from tests.support.deployment import QUICK, Deployment, eventually, location, order, zone_on
from tests.support.programs import script
from tools.kafka.broker import Broker

FAR_TRIP = {"pickup": {"x": 1500, "y": 0}, "dropoff": {"x": 2500, "y": 500}}


@pytest.fixture(scope="module")
def eager_broker(broker_programs):
    """It creates any topic that a client asks about, as Kafka does by default."""
    with Broker(properties={"auto.create.topics.enable": "true"}) as broker:
        yield broker


@pytest.fixture
async def deployment(eager_broker, tmp_path):
    async with Deployment(eager_broker.address, tmp_path, **QUICK, broker_timeout_s=10) as deployment:
        yield deployment


async def start_board(deployment):
    board = deployment.start([script("dispatcher"), "board", "--port", "0"])
    await eventually(lambda: board.get("/healthz")[0] == 200)
    return board


def staleness(board):
    return json.loads(board.get("/api/zones")[1])["stale"] or ""


def order_status(board, order_id):
    return board.get(f"/api/zones/default/orders/{order_id}")[0]


async def test_the_page_shows_an_order_a_stall_and_its_rescue_and_the_zones_of_both_instances(deployment, visit):
    deployment.settings["stall_s"] = 10
    instances = [deployment.start(), deployment.start()]
    board = await start_board(deployment)
    await eventually(lambda: all(len(instance.partitions or ()) == 1 for instance in instances))
    here, there = zone_on(0, 2), zone_on(1, 2)
    page = await visit(board.logged("listening")[0]["url"])

    await deployment.send(order("o1", here, **FAR_TRIP))
    await expect(page.locator("#waiting")).to_contain_text("No driver is available")
    seen_at = {"unassigned": time.time()}

    async def stand_still():
        while True:
            await deployment.send(location("near", here), location("far", here, position={"x": -400, "y": 0}))
            await asyncio.sleep(1)

    standing = asyncio.create_task(stand_still())
    try:
        await expect(page.locator("#alerts")).to_contain_text("Driver has stalled")
        seen_at["alert"] = time.time()
        await expect(page.locator("#alerts")).to_contain_text("Driver near · Order o1 is now with far")
        seen_at["assignment"] = time.time()
        await deployment.send(order("o1", here, type="order_picked_up"))
    finally:
        standing.cancel()
    await page.locator("#alerts a", has_text="o1").first.click()
    await expect(page.locator("#details")).to_contain_text("Reassigned, because the last driver stalled · Driver far")

    await deployment.send(order("o2", there))
    await page.select_option("#zone", there)
    await expect(page.locator("#waiting a")).to_have_text("o2")

    for kind, index in (("unassigned", 0), ("alert", 0), ("assignment", 1)):
        events = await deployment.events(deployment.topics.assignments, 1, kind)
        closed = [event["window_end"] for event in events if event["zone"] == here][index]
        print(f"{kind}: on the page {seen_at[kind] - closed:.2f} s after its close")
    assert await board.terminate() == 0


async def test_it_follows_a_merge_that_its_own_settings_know_nothing_of(deployment):
    def answer(path):
        return json.loads(board.get(path)[1])

    def pools():
        return {pool["name"]: pool["zones"] for pool in answer("/api/zones")["pools"]}

    def story():
        events = answer(f"/api/zones/{here}/drivers/anna").get("events", [])
        return [(event["order_id"], event["zone"]) for event in events if event["type"] == "assignment"]

    instance, board = await deployment.start().ready(), await start_board(deployment)
    # One of them shares its partition with the pool.
    here, there = zone_on(0, 2), zone_on(1, 2)
    await deployment.send(location("anna", here), order("o1", here, **FAR_TRIP), location("bob", there))
    await eventually(lambda: pools() == {here: [here], there: [there]} and story() == [("o1", here)])
    await instance.terminate()
    result = await deployment.command("dispatcher", "repartition", pool="city")
    assert result.returncode == 0, result.stderr
    await eventually(lambda: pools() == {"city": sorted([here, there])})

    await deployment.start(pool="city").ready()
    await deployment.send(order("o2", there, **FAR_TRIP))
    await deployment.send(order("o2", there, type="order_assigned", driver_id="anna"), location("anna", there))
    await eventually(lambda: ("o2", there) in story())
    assert (story()[0], answer(f"/api/zones/{there}/orders/o1")["zone"]) == (("o1", here), here)
    assert answer("/api/zones/unheard-of/drivers/anna")["pool"] == "city"


async def test_it_creates_nothing_joins_no_group_and_shows_only_what_is_committed(deployment):
    async def names(admin):
        found = [*await admin.list_topics(), *(group for group, _ in await admin.list_consumer_groups())]
        return [name for name in found if name.startswith(deployment.settings["topic_prefix"])]

    board = await start_board(deployment)
    await eventually(lambda: "is missing" in staleness(board))
    async with deployment.cluster.admin() as admin:
        assert await names(admin) == []

        await deployment.partitioning()
        state, home = deployment.topics.state, partition_of("default", 2)
        async with deployment.cluster.producer(f"{state}-writer") as producer:
            for order_id, end in (("aborted", producer.abort_transaction), ("kept", producer.commit_transaction)):
                await producer.begin_transaction()
                value = {"v": 2, "state": {"order_id": order_id, "status": "unseen"}}
                key = json.dumps(["order", "default", order_id]).encode()
                await producer.send_and_wait(state, json.dumps(value).encode(), key, home)
                await producer.send_and_wait(state, b'{"version":2,"partitions":2}', b'["checkpoint","",""]', home)
                await end()
        await eventually(lambda: order_status(board, "kept") == 200)
        assert order_status(board, "aborted") == 404
        assert sorted(await names(admin)) == sorted(deployment.topics)

        await admin.delete_topics(list(deployment.topics))
        await eventually(lambda: "is missing" in staleness(board))
        assert await names(admin) == []


async def test_it_outlasts_an_outage_and_says_so_meanwhile(deployment, eager_broker):
    await deployment.start().ready()
    board = await start_board(deployment)
    await deployment.send(order("before"))
    await eventually(lambda: order_status(board, "before") == 200 and not staleness(board))

    await asyncio.to_thread(eager_broker.stop)
    await eventually(lambda: "Kafka" in staleness(board))
    assert order_status(board, "before") == 200

    await asyncio.to_thread(eager_broker.start)
    await eventually(lambda: not staleness(board))
    await deployment.send(order("after"))
    await eventually(lambda: order_status(board, "after") == 200)
