"""Takes docs/images/board.png from `dispatcher-sim demo --watch`. It needs `chromium` on PATH."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "board.png"
_PATIENCE_MS = 300_000
_INVITATION = re.compile(r"(http://\S+) .* token (\w+)")
_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("chromium is not on PATH")
    command = [Path(sys.executable).with_name("dispatcher-sim"), "demo", "--watch", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as demo, sync_playwright() as playwright:
        try:
            address, token = next(filter(None, map(_INVITATION.search, demo.stderr))).groups()
            browser = playwright.chromium.launch(executable_path=chromium, args=_FLAGS)
            page = browser.new_page(viewport={"width": 1440, "height": 900}, locale="en-GB")
            page.set_default_timeout(_PATIENCE_MS)
            page.goto(address)
            page.click("text=Log in")
            page.fill("[name=token]", token)
            page.keyboard.press("Enter")
            page.locator("#late .row:has-text('has stalled') a").first.click()
            page.wait_for_selector("#details h3")
            page.mouse.move(0, 0)
            page.screenshot(path=PICTURE)
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()
