"""Zones that share their drivers, as Chromium shows them."""

from urllib.parse import parse_qs, urlencode, urlsplit

import pytest
from playwright.async_api import expect

from tests.board.districts import CITY, ride_across
from tests.support import planted

LIKE_HTML = ('<img src="x" onerror="window.ran=1">', "<b>a&zone=b</b> #%2F", "..")


def address(page):
    return {name: value for name, [value] in parse_qs(urlsplit(page.url).fragment).items()}


@pytest.mark.parametrize(("pool", "west", "east"), [("east", "west", "east"), LIKE_HTML], ids=["plain", "like html"])
async def test_the_page_opens_on_the_pool_and_keeps_a_zone_in_its_address(new_scene, visit, pool, west, east):
    scene = await new_scene(pools={west: pool, east: pool})
    ride_across(scene, west, east)
    scene.driver("bob", 4000, zone=east, restaurant_id="another")
    scene.order("o-east", zone=east, skills=["none has it"])
    scene.close()
    page = await visit(scene.address)
    await expect(page.locator("#map-title")).to_have_text(f"Pool {pool}")
    await expect(page.locator("#drivers a")).to_have_text(["anna", "bob"])
    await expect(page.locator("#waiting .zone")).to_have_text(east)

    await page.select_option("#zone", west)
    await expect(page.locator("#waiting")).to_have_text("No order is waiting.")
    await page.click("#drivers a")
    await expect(page.locator("#details")).to_contain_text(f"Last in zone{east}")
    assert address(page) == {"pool": pool, "zone": west, "driver": "anna"}
    await page.reload()
    await expect(page.locator("#zone")).to_have_value(west)
    await expect(page.locator("#drivers .row")).to_have_text(f"anna{east}On a job: 1 order")
    await page.locator("#details a", has_text="o-west").first.click()
    await expect(page.locator("#details")).to_contain_text(f"Zone{west}")

    await page.fill("#search", "bob")
    await page.press("#search", "Enter")
    await expect(page.locator("#details h2")).to_have_text("Driver bob")
    assert address(page) == {"pool": pool, "driver": "bob"}
    await page.go_back()
    await expect(page.locator("#map-title")).to_have_text(f"Zone {west} of the pool {pool}")
    assert (await page.locator("img").count(), await page.evaluate("window.ran")) == (0, None)


async def test_an_address_outlasts_a_merge_and_an_unseen_zone_shows_empty(scene, visit):
    for zone in CITY:
        scene.order(f"o-{zone}", zone=zone)
    scene.close()
    page = await visit(scene.address)
    await page.select_option("#zone", "west")
    await page.click("#waiting >> text=o-west")
    await expect(page.locator("#details h2")).to_have_text("Order o-west")
    assert (address(page), await page.locator(".zone").count()) == ({"zone": "west", "order": "o-west"}, 0)

    scene.restart(CITY)
    await expect(page.locator("#map-title")).to_have_text("Zone west of the pool city")
    await expect(page.locator("#details")).to_contain_text("Zonewest")
    await expect(page.locator("#waiting a")).to_have_text("o-west")
    await expect(page.locator("#zone option")).to_have_text(["All zones of city", "east", "west"])

    await page.goto(f"{scene.address}#{urlencode({'pool': 'city', 'zone': 'north'})}")
    await expect(page.locator("#zone")).to_have_value("north")
    await expect(page.locator("#waiting")).to_have_text("No order is waiting.")


async def test_a_pool_that_is_set_aside_is_plain_from_any_other_also_on_a_phone(new_scene, visit, monkeypatch):
    planted.close_fault(monkeypatch.setattr)
    long_name = "w" * 100
    scene = await new_scene(pools={long_name: "city"}, on_fault=lambda fault: None)
    scene.order("o1", zone=long_name, restaurant_id=planted.CURSED)
    scene.driver("d1", zone="town")
    scene.close()
    page = await visit(scene.address)
    await page.set_viewport_size({"width": 390, "height": 844})
    await expect(page.locator("#set-aside")).to_contain_text("The pool city is set aside after a fault")
    await expect(page.locator("#freshness")).to_contain_text("Live")
    await page.click("#set-aside a")
    await expect(page.locator("#freshness")).to_have_text("Not dispatched")
    await page.select_option("#zone", long_name)
    await expect(page.locator("#map-title")).to_contain_text(long_name)
    await expect(page.locator("#alerts .is-open")).to_contain_text("planted in the close")
    assert await page.evaluate("document.documentElement.scrollWidth") == 390
    monkeypatch.undo()
    scene.close()
    await expect(page.locator("#set-aside")).to_be_hidden()
