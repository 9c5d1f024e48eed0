import json
import time
from contextlib import AsyncExitStack
from functools import partial

import aiohttp
import pytest
from playwright.async_api import async_playwright, expect

from dispatcher import Dispatcher, make_config
from dispatcher.board.board import Board
from dispatcher.board.server import listening
from dispatcher.events.encoding import encode
from tests.board.operating import TOKENS
from tests.support.deployment import PATIENCE_S
from tests.support.programs import require_program

QUIET_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


class Scene:
    """A dispatcher in this process, whose every close goes to a board."""

    def __init__(self, pools=None, on_fault=None, **settings):
        """The board is never told of `pools`, which maps zones to theirs."""
        self.board, self._on_fault = Board(make_config(policy="paper", board_port=0, **settings)), on_fault
        self.dispatcher = self._new_dispatcher(pools or {})
        self.now, self.address, self.written = 1_800_000_000, None, []

    def _new_dispatcher(self, pools):
        return Dispatcher(self.board.config.with_pools(pools), track_changes=True, on_fault=self._on_fault)

    def restart(self, pools, *, may_seal=False):
        """Without `may_seal` it moves the state to the new pools, as `repartition` does."""
        records, self.dispatcher = list(self.dispatcher.snapshot()), self._new_dispatcher(pools)
        for key, value in records:
            self.dispatcher.restore(key, value)
        self.dispatcher.load_restored(may_seal=may_seal)
        self.commit()

    async def write(self, pool, commands):
        """In place of `commands_topic`."""
        for raw in map(encode, commands):
            self.written.append(json.loads(raw))
            self.dispatcher.submit(raw)
            self.board.ledger.hear(raw)

    def send(self, kind, **fields):
        self.dispatcher.submit({"type": kind, "ts": self.now + 1, "zone": "city"} | fields)

    def driver(self, driver_id, x=0, y=0, **fields):
        self.send("driver_location", driver_id=driver_id, **{"position": {"x": x, "y": y}} | fields)

    def order(self, order_id, **fields):
        trip = {"restaurant_id": "r1", "pickup": {"x": 1500, "y": 0}, "dropoff": {"x": 2500, "y": 500}}
        self.send("order_created", order_id=order_id, **trip | fields)

    def commit(self, outputs=()):
        self.board.store.apply(0, dict(self.dispatcher.drain_changes()), self.now, time.time())
        for event in outputs:
            self.board.store.hear(encode(event))
        # However slow the test, the data stays fresh.
        self.board.mark_current(time.monotonic() + 3600)
        self.board.store.commits[0].written_at += 3600

    def close(self, after_s=60):
        self.now += after_s
        self.commit(self.dispatcher.close(self.now))

    def stand(self, minutes, **places):
        for _ in range(minutes):
            for driver_id, x in places.items():
                self.driver(driver_id, x)
            self.close()

    async def get(self, path, **headers):
        async with aiohttp.ClientSession() as session, session.get(f"{self.address}{path}", headers=headers) as answer:
            return answer.status, await (answer.json() if answer.content_type == "application/json" else answer.text())

    async def json(self, path):
        status, content = await self.get(path)
        assert status == 200, content
        return content

    async def post(self, action, token=TOKENS["ana"], zone="city", **headers):
        headers = ({"Authorization": f"Bearer {token}"} if token else {}) | headers
        options = {"json": action, "headers": headers, "params": {"zone": zone}}
        async with aiohttp.ClientSession() as session, session.post(f"{self.address}api/actions", **options) as answer:
            return answer.status, await (answer.json() if answer.content_type == "application/json" else answer.text())


@pytest.fixture
async def new_scene():
    async with AsyncExitStack() as stack:

        async def start(**settings):
            scene = Scene(**settings)
            scene.address = await stack.enter_async_context(listening(scene.board, lambda *batch: scene.write(*batch)))
            return scene

        yield start


@pytest.fixture
async def scene(new_scene):
    return await new_scene()


@pytest.fixture
def operators_file(tmp_path):
    (file := tmp_path / "operators").write_text("".join(f"{name}:{token}\n" for name, token in TOKENS.items()))
    return str(file)


@pytest.fixture
def new_desk(new_scene, operators_file):
    """A scene with actions. Its time is its own, as on the event clock."""
    return partial(new_scene, board_actions=True, board_operators_file=operators_file, clock="event")


@pytest.fixture
async def desk(new_desk):
    return await new_desk()


@pytest.fixture
async def browser():
    chromium = require_program("chromium", "chromium")
    expect.set_options(timeout=PATIENCE_S * 1000)
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=chromium, args=QUIET_FLAGS)


@pytest.fixture
async def visit(browser):
    """Opens a board. The test fails if a script does, or if the page asks for anything from another server."""
    faults = []

    async def open_(address, also=(), **options):
        page = await browser.new_page(**{"viewport": {"width": 1440, "height": 900}} | options)
        page.set_default_timeout(PATIENCE_S * 1000)
        allowed = (str(address), "data:", *also)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(allowed) or faults.append(request.url))
        await page.goto(str(address))
        return page

    yield open_
    assert faults == []
