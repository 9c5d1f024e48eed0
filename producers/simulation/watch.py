"""A city that never closes, dispatched in this process and shown on the board, faster than life."""

import asyncio
import secrets
import time
import warnings
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace

from dispatcher.board.actions import Command
from dispatcher.board.board import Board
from dispatcher.board.server import serve_until_signal
from dispatcher.events.batch import Batch
from dispatcher.events.encoding import encode
from dispatcher.events.outputs import OutputEvent
from dispatcher.machine import Dispatcher
from dispatcher.planning.planner import warm_up
from dispatcher.settings import Config
from dispatcher.travel.roads import open_roads
from producers.days.habits import HABITS, with_habits
from producers.days.troubles import Feed, Troubles
from producers.simulation.live import endless_world
from producers.simulation.loop import AnyWorld, arrivals_of
from producers.simulation.rough.streets import Streets
from producers.simulation.summary import say

SPEED = 10
# Three windows a minute keep the map moving.
DEFAULTS = {"window_s": 20, "reassign": True, "clock": "event", "board_actions": True}
# The visitor is the operator, and accidents are many enough that one is soon there to act on.
TROUBLES = replace(with_habits(HABITS.keys() - {"operator"}), accident_share=0.02)
# This much is dispatched at once, so that the board opens on a city at work.
_RUN_UP_S = 1800


class Show:
    """The board gets the changelog's records and the output events, as it would from Kafka."""

    def __init__(self, config: Config, world: AnyWorld, dispatcher: Dispatcher, start: int) -> None:
        self.board = Board(config, caption=f"A simulated city, at {SPEED} times real speed")
        self._world, self._dispatcher = world, dispatcher
        self._window_s = config.dispatch.window_s
        self._closed = start - start % self._window_s
        self._commands: list[Command] = []

    async def write(self, _: str, commands: Sequence[Command]) -> None:
        self._commands += commands

    async def step(self) -> None:
        self._closed += self._window_s
        commands, self._commands = self._commands, []
        outputs = await asyncio.to_thread(self._dispatch, commands)
        self.board.store.apply(0, dict(self._dispatcher.drain_changes()), self._closed, time.time())
        for event in outputs:
            self.board.store.hear(encode(event))

    def _dispatch(self, commands: list[Command]) -> list[OutputEvent]:
        events = self._world.advance(self._closed)
        batch = Batch.of(events, events).arrived(np.array(arrivals_of(events), float))
        for refusal in self._dispatcher.apply_batch(batch).values():
            warnings.warn(f"the dispatcher refused simulated events: {refusal.cause}", stacklevel=1)
        for command in commands:
            self._dispatcher.submit(encode(command))
        outputs = self._dispatcher.close(self._closed)
        self._world.hear(outputs)
        return outputs

    async def run(self) -> None:
        self.board.obstacle = "The city is starting"
        for _ in range(_RUN_UP_S // self._window_s):
            await self.step()
        while True:
            due_at = time.monotonic() + self._window_s / SPEED
            await self.step()
            self.board.mark_current(time.monotonic())
            while (left_s := due_at - time.monotonic()) > 0:
                await asyncio.sleep(min(left_s, 1))
                self.board.mark_current(time.monotonic())


def watch(
    config: Config, *, seed: int, orders: int, fleet: int | None, noise: bool, feed: Feed, troubles: Troubles
) -> None:
    """Returns on SIGTERM or SIGINT."""
    warm_up(say, config.dispatch)
    start = int(time.time()) - _RUN_UP_S
    with open_roads(config.roads) as roads, closing(Streets(config.roads)) as streets, TemporaryDirectory() as folder:
        invitation = ""
        if config.board.board_actions and not config.board.board_operators_file:
            token, logins = secrets.token_hex(8), Path(folder, "operators")
            logins.write_text(f"you:{token}\n")
            config = replace(config, board=replace(config.board, board_operators_file=str(logins)))
            invitation = f" To act, log in there with the token {token}"
        world = endless_world(
            config,
            start,
            seed=seed,
            orders=orders,
            fleet=fleet,
            noise=noise,
            feed=feed,
            troubles=troubles,
            streets=streets,
        )
        show = Show(config, world, Dispatcher(config, roads=roads, track_changes=True), start)

        def announce(url: object) -> None:
            say(f"Open {url} to watch. Ctrl-C ends it.{invitation}")

        asyncio.run(serve_until_signal(show.board, show.run, announce, show.write))
