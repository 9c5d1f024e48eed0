"""The board as Chromium shows it."""

import random
import re
from base64 import b64decode

from aiohttp import web
from aiohttp.test_utils import TestServer as Server
from playwright.async_api import expect

from tests.support.deployment import Instance, eventually
from tests.support.programs import script

LIKE_HTML = ['<img src="x" onerror="window.ran=1">', "</script><a href='p'>a/b</a>&amp; %2F", ".."]
PIXEL = b64decode("R0lGODlhAQABAIAAAP///wAAACwAAAAAAQABAAACAkQBADs=")


async def look_up(page, text):
    await page.fill("#search", text)
    await page.press("#search", "Enter")
    await expect(page.locator("#details h2")).to_contain_text(text)


async def test_ids_that_look_like_html_stay_text(scene, visit):
    zone = LIKE_HTML[0]
    scene.driver("<b>d</b>", zone=zone, restaurant_id="another")
    for name in LIKE_HTML:
        scene.order(name, zone=zone, restaurant_id=name)
    scene.close()
    page = await visit(scene.address)
    await expect(page.locator("#waiting a")).to_have_text(sorted(LIKE_HTML))
    await expect(page.locator("#zone option")).to_have_text(zone)
    for name in LIKE_HTML:
        await look_up(page, name)
        await expect(page.locator("#details")).to_contain_text(f"Restaurant{name}")
    await page.click("#details >> text=Close")
    await expect(page.locator("#details")).to_be_hidden()
    await page.evaluate(
        "Plotly.Fx.hover('map', [{curveNumber: byId('map').data.findIndex("
        "(trace) => trace.name === 'Specialized driver'), pointNumber: 0}])"
    )
    await expect(page.locator("#map .hovertext")).to_contain_text("Driver <b>d</b>")
    assert await page.locator("img, a[href='p']").count() == 0
    assert await page.evaluate("window.ran") is None


async def test_an_order_says_what_is_believed_and_a_silent_feed_needs_no_driver(scene, visit):
    driver, others = LIKE_HTML[0], {f"d{number}": -3000 for number in range(5)}
    scene.order("o1")
    for x in (900, 1200, 1500, 1500, 1500):
        scene.stand(1, **{driver: x}, **others)
    page = await visit(scene.address)
    await look_up(page, "o1")
    details = page.locator("#details")
    await expect(details).to_contain_text(
        re.compile(r"PickupProbably at the restaurant \(\d+%\): the driver has stayed")
    )
    await expect(details).to_contain_text("Drop-offNot delivered: no position shows a visit at the door.")
    scene.send("order_picked_up", order_id="o1")
    scene.stand(5)
    await expect(details).to_contain_text("PickupPicked up: the pickup is reported.")
    await expect(page.locator("#alerts .is-open")).to_contain_text("Location feed is silent")
    await expect(details).to_contain_text(f"Driver{driver}")
    assert await page.locator("img, #alerts a").count() == 0


async def test_a_crowd_is_a_picture_until_one_zooms_in_and_the_search_finds_anyone(scene, visit):
    chance = random.Random(1)
    for number in range(5000):
        scene.driver(f"d{number}", chance.uniform(-9000, 9000), chance.uniform(-9000, 9000))
    for number in range(2000):
        x, y = chance.uniform(-8000, 8000), chance.uniform(-8000, 8000)
        scene.order(f"o{number}", pickup={"x": x, "y": y}, dropoff={"x": x + 600, "y": y - 400})
    scene.close()
    page = await visit(scene.address)
    await expect(page.locator("#map-note")).to_contain_text("5,000 drivers in view")
    assert await page.locator("#map .point").count() == 0
    await look_up(page, "d4999")
    await page.mouse.move(700, 500)

    async def zoom_in():
        await page.mouse.wheel(0, -300)
        return await page.locator("#map .point").count() > 50

    await eventually(zoom_in)
    view = await page.evaluate("camera.view")
    scene.driver("newcomer")
    scene.close()
    await expect(page.locator("#counts")).to_contain_text("5,001")
    assert await page.evaluate("camera.isOwn")
    assert view[0][1] - view[0][0] < 15


async def test_it_says_when_it_is_stale_and_when_that_is_over(scene, visit):
    page = await visit(scene.address)
    await expect(page.locator("#stale")).to_contain_text("connecting to Kafka")
    scene.order("o1")
    scene.close()
    await expect(page.locator("#stale")).to_be_hidden()
    await page.context.set_offline(True)
    await expect(page.locator("#stale")).to_contain_text("server gave no usable answer")
    await expect(page.locator("#waiting a")).to_have_text("o1")
    await page.context.set_offline(False)
    await expect(page.locator("#stale")).to_be_hidden()


async def test_with_a_token_and_street_tiles(new_scene, visit):
    asked = []

    async def tile(request):
        asked.append(tuple(int(request.match_info[name]) for name in "zxy"))
        return web.Response(body=PIXEL, content_type="image/gif", headers={"Access-Control-Allow-Origin": "*"})

    tiles = web.Application()
    tiles.router.add_get("/{z}/{x}/{y}", tile)
    async with Server(tiles) as server:
        root = str(server.make_url("/"))
        scene = await new_scene(board_token="sesame", board_tiles=root + "{z}/{x}/{y}", board_tiles_credit="© Us")
        scene.driver("d1", position={"lat": 52.52, "lon": 13.405})
        scene.close()
        page = await visit(scene.address, also=[root], http_credentials={"username": "me", "password": "sesame"})
        await expect(page.locator("#map-card")).to_contain_text("© Us")
        # At zoom 12, central Berlin is the tile 2200, 1343.
        await eventually(lambda: (2200, 1343) in {(x >> (z - 12), y >> (z - 12)) for z, x, y in asked})


async def test_the_demo_shows_a_moving_city_with_no_broker(visit, tmp_path, compiled_engine):
    command = [script("dispatcher-sim"), "demo", "--watch", "--port", "0", "--orders", "100", "--habits", "all"]
    demo = Instance(command, None, tmp_path / "demo.log")
    try:
        page = await visit((await eventually(lambda: re.search(r"http://\S+", demo.log_text)))[0])
        await expect(page.locator("#freshness")).to_contain_text("Live · last round")
        await expect(page.locator("#freshness")).not_to_have_text(await page.inner_text("#freshness"))
        assert await page.locator("#map .point").count() > 10
        assert await demo.terminate() == 0
    finally:
        demo.kill()
