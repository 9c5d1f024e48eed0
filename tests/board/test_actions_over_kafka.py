"""Operators in Chromium, with a real broker and two instances."""

import asyncio
import re

import pytest
from playwright.async_api import expect

from tests.board.operating import PHONE, TOKENS, log_in, tab_to
from tests.support.deployment import QUICK, Deployment, eventually, location, order, zone_on
from tests.support.programs import script
from tools.kafka.broker import free_ports

FAR_TRIP = {"pickup": {"x": 0, "y": 0}, "dropoff": {"x": 2500, "y": 500}}


@pytest.fixture
async def deployment(own_broker, operators_file, tmp_path):
    settings = {"commands_topic": "commands", "board_actions": True, "board_operators_file": operators_file}
    settings |= {"board_port": free_ports(1)[0], "stall_s": 10, "broker_timeout_s": 10}
    async with Deployment(own_broker.address, tmp_path, **QUICK, **settings) as deployment:
        yield deployment


async def start_board(deployment):
    board = deployment.start([script("dispatcher"), "board"])
    await eventually(lambda: board.get("/healthz")[0] == 200)
    return board


async def by_mouse(page):
    await log_in(page)
    await page.click("#alerts .is-open >> text=o1")
    await page.click("text=Give to a driver")
    await expect(page.locator("#suggestions")).to_contain_text(re.compile(r"helper arrives \d"))
    await page.dblclick("dialog .primary")


async def by_touch(page):
    await log_in(page)
    await page.tap("#alerts .is-open >> text=o1")
    await page.tap("text=Give to a driver")
    await page.tap("#suggestions >> text=helper")
    await page.tap("dialog .primary")


async def by_keyboard(page):
    async def press_after_an_update(text):
        await tab_to(page, text)
        await expect(page.locator("#freshness")).not_to_have_text(await page.inner_text("#freshness"))
        await page.keyboard.press("Enter")

    await press_after_an_update("Log in")
    await page.keyboard.type(TOKENS["ana"] + "\n")
    await expect(page.locator("#operator bdi")).to_have_text("ana")
    await press_after_an_update("o1")
    await expect(page.locator("#details")).to_contain_text("Give to a driver")
    await press_after_an_update("Give to a driver")
    await expect(page.locator("#suggestions input")).to_be_checked()
    await press_after_an_update("Give")


async def test_an_operator_sees_a_stall_and_hands_the_food_over_by_mouse_by_touch_and_by_keyboard(deployment, visit):
    instances = [deployment.start(), deployment.start()]
    address = (await start_board(deployment)).logged("listening")[0]["url"]
    await eventually(lambda: all(len(instance.partitions or ()) == 1 for instance in instances))
    ways = {zone_on(0, 2): (by_mouse, {}), zone_on(1, 2): (by_touch, PHONE), "keys": (by_keyboard, {})}

    async def stand_still():
        while True:
            for zone in ways:
                await deployment.send(location("stuck", zone), location("helper", zone, position={"x": -900, "y": 0}))
            await asyncio.sleep(1)

    standing = asyncio.create_task(stand_still())
    try:
        await deployment.send(*(order("o1", zone, **FAR_TRIP) for zone in ways))
        await deployment.assignments(len(ways))
        await deployment.send(*(order("o1", zone, type="order_picked_up") for zone in ways))
        for zone, (hand_over, options) in ways.items():
            page = await visit(f"{address}#zone={zone}", also=[address], **options)
            await expect(page.locator("#alerts .is-open")).to_contain_text("Driver has stalled")
            await hand_over(page)
            await expect(page.locator("#actions .is-obeyed")).to_contain_text("Done Give to helper · order o1 · ana")
            await expect(page.locator("#details")).to_contain_text("DriverhelperFood is withstuck")
            await expect(page.locator("#details")).to_contain_text("A driver was chosen (ana) · Driver helper")
            await page.close()
    finally:
        standing.cancel()
    commands = await deployment.events(deployment.topics.commands)
    assert sorted((each["zone"], each["type"], each["actor"]) for each in commands) == [
        (zone, kind, "ana") for zone in sorted(ways) for kind in ("order_assigned", "order_released")
    ]
    handed = [each for each in await deployment.assignments() if each.get("cause") == "operator"]
    assert [(each["driver_id"], each["route"][0]["holder_id"]) for each in handed] == [("helper", "stuck")] * len(ways)


async def test_the_page_outlasts_a_stopped_dispatcher_its_own_restart_and_an_outage(deployment, own_broker, visit):
    instance, board = await deployment.start().ready(), await start_board(deployment)
    await deployment.send(order("o1"), order("o2"))
    page = await visit(board.logged("listening")[0]["url"])
    stale, waiting = page.locator("#stale"), page.locator("#waiting a")
    await expect(waiting).to_have_text(["o1", "o2"])
    await log_in(page)

    async def fail(order_id):
        await page.click(f"#waiting >> text={order_id}")
        await expect(page.locator("#details h2")).to_contain_text(order_id)
        await page.click("#details >> text=Failed")
        await page.click("dialog .primary")

    await instance.terminate()
    await fail("o1")
    await expect(page.locator("#actions .is-pending")).to_contain_text("order o1")
    await board.terminate()
    await expect(stale).to_contain_text("server gave no usable answer")
    await expect(waiting).to_have_text(["o1", "o2"])
    await start_board(deployment)
    await expect(stale).to_contain_text("The dispatcher has saved nothing")
    await expect(page.locator("#actions .is-pending")).to_contain_text("order o1")
    await deployment.start().ready()
    await expect(page.locator("#details")).to_contain_text(re.compile(r"Failed: .*Ended\d.*, by ana"))
    await expect(stale).to_be_hidden()

    await asyncio.to_thread(own_broker.stop)
    await expect(stale).to_contain_text("Kafka")
    await fail("o2")
    await expect(page.locator("dialog [role=alert]")).to_contain_text("Nothing was sent")
    await asyncio.to_thread(own_broker.start)
    await expect(stale).to_be_hidden()
    await expect(waiting).to_have_text("o2")
    await page.click("dialog .primary")
    await expect(page.locator("#details .status")).to_contain_text("Failed")
    assert sorted(each["order_id"] for each in await deployment.events(deployment.topics.commands)) == ["o1", "o2"]
