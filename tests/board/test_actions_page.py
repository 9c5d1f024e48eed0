"""An operator at the board in Chromium: by mouse, on a phone, and by keyboard."""

from aiohttp import web
from aiohttp.test_utils import TestServer as Server
from playwright.async_api import expect

from dispatcher.board.board import Board
from tests.board.operating import HELPERS, PHONE, TOKENS, log_in, stall_with_food, tab_to
from tests.support.deployment import eventually

LIKE_HTML = '<img src="x" onerror="window.ran=1">'


async def next_round(scene, page, **fleet):
    before = await page.inner_text("#freshness")
    scene.stand(1, **{"stuck": 1900, **HELPERS} | fleet)
    await expect(page.locator("#freshness")).not_to_have_text(before)


async def test_a_double_click_sends_one_action_which_is_pending_until_the_close(desk, visit):
    stall_with_food(desk, LIKE_HTML)
    page = await visit(desk.address)
    await page.click("#late a >> nth=0")
    await expect(page.locator("#details .row").first).to_contain_text("Driver has stalled")
    await expect(page.locator("#details button")).to_have_text("Log in to act")
    await log_in(page, "<b>bo</b>")
    await page.dblclick("#details >> text=Acknowledge")
    await page.click("#details >> text=Remake")
    await page.fill("[name=note]", LIKE_HTML)
    await page.dblclick("dialog .primary")
    await expect(page.locator("#actions .is-pending")).to_have_count(2)
    await expect(page.get_by_role("button", name="Release")).to_be_disabled()
    assert [each["type"] for each in desk.written] == ["alert_acknowledged", "order_released"]
    await next_round(desk, page)
    await expect(page.locator("#actions .is-obeyed")).to_have_count(2)
    await expect(page.locator("#details")).to_contain_text(f"Released, to be remade (<b>bo</b>): {LIKE_HTML}")

    await page.click("#details >> text=Failed")
    desk.send("order_cancelled", ts=desk.now, order_id=LIKE_HTML)
    await page.click("dialog .primary")
    await expect(page.locator("#actions .is-pending")).to_have_count(1)
    await next_round(desk, page)
    await expect(page.locator("#actions .is-refused")).to_contain_text("The order is over")
    await expect(page.locator("#details .status")).to_have_text("Cancelled")
    assert (await page.locator("img").count(), await page.evaluate("window.ran")) == (0, None)


async def test_a_form_that_the_order_has_outrun_sends_nothing_and_a_zone_is_paused_and_resumed(desk, visit):
    stall_with_food(desk)
    page = await visit(f"{desk.address}")
    await log_in(page)
    await page.click("#late >> text=o1")
    await page.click("#details >> text=Remake")
    desk.send("order_delivered", order_id="o1")
    await next_round(desk, page)
    await page.click("dialog .primary")
    await expect(page.locator("dialog [role=alert]")).to_contain_text("changed meanwhile, so look again. Delivered.")
    assert desk.written == []
    await page.keyboard.press("Escape")
    await expect(page.locator("#details")).to_contain_text("Ended")

    await page.click("text=Pause a zone")
    await page.click("dialog .primary")
    await expect(page.locator("#actions .is-pending")).to_have_count(1)
    await next_round(desk, page)
    await expect(page.locator("#waiting .is-pause")).to_contain_text("The zone city is paused until")
    await page.click("#waiting >> text=Resume")
    await expect(page.locator("#actions .is-pending")).to_contain_text("Resume")
    await next_round(desk, page)
    await expect(page.locator("#waiting .is-pause")).to_have_count(0)


async def test_a_slow_update_does_not_undo_a_login_and_a_held_key_confirms_nothing(desk, visit):
    stall_with_food(desk)
    page, held = await visit(desk.address), []
    await page.click("#late >> text=o1")
    await page.click("#operator >> text=Log in")
    await page.route("**/api/zones?", lambda route: held.append(route), times=1)
    await eventually(lambda: held)
    await page.fill("[name=token]", TOKENS["ana"])
    await page.keyboard.press("Enter")
    await expect(page.locator("#operator bdi")).to_have_text("ana")
    await held[0].continue_()
    await next_round(desk, page)
    assert await page.evaluate("login.token") == TOKENS["ana"]

    await page.focus("#details >> text=/^Delivered$/")
    for _ in range(3):
        await page.keyboard.down("Enter")
    await page.keyboard.up("Enter")
    await next_round(desk, page)
    assert desk.written == []
    await page.keyboard.press("Enter")
    await expect(page.locator("#actions .is-pending")).to_contain_text("Mark as delivered")


async def test_the_focus_stays_with_its_order_while_the_list_changes(scene, visit):
    for number in (2, 3, 4):
        scene.order(f"o{number}", promised_at=scene.now + 3000 + number)
    scene.close()
    page = await visit(scene.address)
    focused = page.locator(":focus")
    await expect(page.locator("#waiting a")).to_have_count(3)
    await tab_to(page, "o2")
    await page.keyboard.press("ArrowDown")
    scene.order("o1", promised_at=scene.now + 2000)
    scene.send("order_updated", order_id="o3", promised_at=scene.now + 4000)
    scene.close()
    await expect(page.locator("#waiting a")).to_have_text(["o1", "o2", "o4", "o3"])
    await expect(focused).to_have_text("o3")
    await page.keyboard.press("ArrowUp")
    await page.keyboard.press("Enter")
    await expect(page.locator("#details:focus h2")).to_have_text("Order o4")
    await page.keyboard.press("Escape")
    await expect(focused).to_have_text("o4")
    scene.send("order_cancelled", order_id="o4")
    scene.close()
    await expect(page.locator("section:focus h2")).to_have_text("Waiting for a driver")

    for key in ("/", "o", "ArrowDown"):
        await page.keyboard.press(key)
        await expect(page.locator("#matches a")).to_have_count(0 if key == "/" else 4)
    await expect(page.locator("#matches :focus")).to_have_text("o1")
    await page.keyboard.press("Escape")
    await expect(page.locator("#matches")).to_be_hidden()
    await page.focus("#map-frame")
    west = await page.evaluate("byId('map').layout.xaxis.range[0]")
    await page.keyboard.press("ArrowRight")
    await eventually(lambda: page.evaluate(f"byId('map').layout.xaxis.range[0] > {west}"))


async def test_a_phone_shows_the_order_beside_a_map_that_zooms_and_keeps_the_banner(scene, visit):
    stall_with_food(scene)
    page = await visit(scene.address, **PHONE)
    await page.tap("#drivers >> text=stuck")
    await page.locator("#details >> text=o1").first.tap()
    await expect(page.locator("#details h2")).to_have_text("Order o1")
    for part in ("#details h2", "#map"):
        await expect(page.locator(part)).to_be_in_viewport(ratio=1)
    panel, box = await page.locator("#details").bounding_box(), await page.locator("#map").bounding_box()
    assert box["height"] > 150
    assert box["y"] + box["height"] <= panel["y"]
    await page.tap("#details >> text=Close")
    await expect(page.locator("#details")).to_be_hidden()

    async def width_km():
        return await page.evaluate("(([west, east]) => east - west)(byId('map').layout.xaxis.range)")

    async def is_narrower_than(km):
        return await width_km() < km

    await eventually(lambda: page.evaluate("!camera.isOwn"))
    whole = await page.evaluate("(([[west, east]]) => east - west)(fitted(camera.view))")
    await page.tap("#zoom-in")
    await eventually(lambda: is_narrower_than(whole / 1.5))
    await page.locator("#map").scroll_into_view_if_needed()
    box, fingers = await page.locator("#map").bounding_box(), await page.context.new_cdp_session(page)
    for kind, spread in (("touchStart", 20), ("touchMove", 50), ("touchMove", 80)):
        points = [{"x": 195 + side * spread, "y": box["y"] + box["height"] / 2, "id": side + 1} for side in (-1, 1)]
        await fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    await fingers.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    await eventually(lambda: is_narrower_than(whole / 6))

    await page.context.set_offline(True)
    await page.locator("#drivers").scroll_into_view_if_needed()
    await expect(page.locator("#stale")).to_be_in_viewport(ratio=1)
    assert await page.evaluate("[scrollY > 500, document.documentElement.scrollWidth]") == [True, 390]


async def test_a_small_laptop_breaks_no_id_and_cuts_off_no_row(scene, visit):
    stall_with_food(scene, "o1798881055-107")
    scene.order("o1798881055-63", skills=["none has it"])
    scene.close()
    page = await visit(scene.address, viewport={"width": 1024, "height": 768})
    await page.click("#late a >> nth=0")
    await expect(page.locator("#details .status")).to_be_visible()
    lines = await page.locator("#late a, #waiting a").evaluate_all("all => all.map(a => a.getClientRects().length)")
    assert set(lines) == {1}
    assert await page.evaluate("LISTS.filter(id => byId(id).scrollWidth > byId(id).clientWidth)") == []


async def test_in_an_outage_the_page_follows_the_address_and_claims_nothing(scene, visit):
    stall_with_food(scene)
    scene.driver("elsewhere", zone="town")
    scene.close()
    page = await visit(scene.address)
    await page.click("#late >> text=o1")
    await expect(page.locator("#details")).to_contain_text("Promised by")
    await page.context.set_offline(True)
    await page.click("#drivers >> text=near")
    await expect(page.locator("#details")).to_have_text(
        "Driver nearCloseThis cannot be loaded until the board is up to date."
    )
    await page.fill("#search", "o1")
    await expect(page.locator("#matches")).to_contain_text("does not answer")
    await page.select_option("#zone", "town")
    await expect(page.locator("#notice")).to_contain_text("Nothing is known")
    assert await page.inner_text("#drivers") + await page.inner_text("#map-note") == ""
    await page.context.set_offline(False)
    await expect(page.locator("#drivers a")).to_have_text("elsewhere")

    # As at a restart.
    known = vars(scene.board).copy()
    vars(scene.board).update(vars(Board(scene.board.config)))
    await expect(page.locator("#stale")).to_contain_text("connecting to Kafka")
    await expect(page.locator("#drivers a")).to_have_text("elsewhere")
    await page.fill("#search", "else")
    await expect(page.locator("#matches")).to_contain_text("has not read")
    await page.reload()
    await expect(page.locator("#stale")).to_contain_text("connecting to Kafka")
    assert "No driver" not in await page.inner_text("#map-note") + await page.inner_text("#drivers")
    vars(scene.board).update(known)
    await expect(page.locator("#drivers a")).to_have_text("elsewhere")

    await page.goto(f"{scene.address}#zone=<i>tonw")
    await expect(page.locator("#notice")).to_contain_text("There is no zone “<i>tonw”")
    assert await page.locator("main a").count() == 0


async def test_another_site_cannot_act_with_the_login_that_the_browser_keeps(new_desk, visit):
    desk = await new_desk(board_token="look")
    stall_with_food(desk)
    address, action = f"{desk.address}api/actions?zone=city", '{"action":"release","order_id":"o1","note":"="}'
    name, value = action.split("=")
    form = f"<form method=post enctype=text/plain action='{address}'><input name='{name}' value='{value}'></form>"

    async def home(_):
        return web.Response(text=form, content_type="text/html")

    site = web.Application()
    site.router.add_get("/", home)
    async with Server(site) as server:
        root, login = str(server.make_url("/")), {"username": "any", "password": TOKENS["<b>bo</b>"]}
        page = await visit(desk.address, also=[root], http_credentials=login)
        await expect(page.locator("#operator")).to_have_text("<b>bo</b>")
        await page.goto(root)
        for options in ({"mode": "no-cors"}, {"headers": {"Content-Type": "application/json"}}):
            request = {"method": "POST", "body": action, "credentials": "include"} | options
            await page.evaluate("([address, request]) => fetch(address, request).catch(() => {})", [address, request])
        await page.evaluate("document.forms[0].submit()")
        await expect(page.locator("body")).to_contain_text("must come from the board's own page")
    assert desk.written == []
