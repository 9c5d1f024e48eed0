"""What the tests of actions share: the logins, a stall, and ways to work the page."""

from playwright.async_api import expect

TOKENS = {"ana": "ana's tökén", "<b>bo</b>": "bo:token"}
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
HELPERS = {"near": 2200, "far": -3000}


def stall_with_food(scene, order_id="o1", holder="stuck"):
    scene.order(order_id, promised_at=scene.now + 600)
    scene.stand(1, **{holder: 1500})
    scene.send("order_picked_up", order_id=order_id)
    scene.stand(1, **{holder: 1700})
    scene.stand(8, **{holder: 1900}, **HELPERS)


async def log_in(page, name="ana"):
    await page.click("#operator >> text=Log in")
    await page.fill("[name=token]", TOKENS[name])
    await page.keyboard.press("Enter")
    await expect(page.locator("#operator bdi")).to_have_text(name)


async def tab_to(page, text):
    """Presses Tab until that is the text of what has the focus."""
    for _ in range(100):
        if await page.evaluate("document.activeElement.textContent") == text:
            return
        await page.keyboard.press("Tab")
    raise AssertionError(f"Tab does not reach {text!r}")
