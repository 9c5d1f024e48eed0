"""Takes docs/images/report.png from the report of examples/delivered.csv. It needs `chromium` on PATH."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
PICTURE = ROOT / "docs" / "images" / "report.png"
_WIDTH = 1400
_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("chromium is not on PATH")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        program = Path(sys.executable).with_name("dispatcher-sim")
        log, report = Path(folder) / "lunch.jsonl", Path(folder) / "lunch.html"
        orders = ROOT / "examples" / "delivered.csv"
        log.write_bytes(subprocess.check_output([program, "import", orders, "--timezone", "Europe/Berlin"]))
        subprocess.run([program, "compare", log, "--algorithm", "mri", "--report", report], check=True)
        browser = playwright.chromium.launch(executable_path=chromium, args=_FLAGS)
        page = browser.new_page(viewport={"width": _WIDTH, "height": 900}, offline=True)
        page.goto(report.as_uri())
        # What follows the map is left out, to keep the picture short.
        bottom = page.evaluate("document.querySelector('#map-card').getBoundingClientRect().bottom")
        page.screenshot(path=PICTURE, full_page=True, clip={"x": 0, "y": 0, "width": _WIDTH, "height": bottom + 12})


if __name__ == "__main__":
    main()
