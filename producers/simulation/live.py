"""A city that never closes, in real time, for a service that runs on the wall clock."""

import asyncio
import signal
import time
from contextlib import closing

import structlog

from dispatcher.errors import DispatcherError, UsageError
from dispatcher.events.inputs import InputEvent
from dispatcher.feeds import with_district_pools
from dispatcher.log_setup import configure_logging
from dispatcher.settings import Config
from dispatcher.stream.concurrency import run_until_first_ends
from dispatcher.stream.kafka.client import BROKER_FAILURES, describe, silence_client_logs
from producers.days.city import City
from producers.days.day import Day
from producers.days.noise import troubled_order, with_noise
from producers.days.rough import rough_order, roughened
from producers.days.special import special_order, with_special_cases
from producers.days.troubles import Feed, Troubles
from producers.player import Player
from producers.simulation.loop import AnyWorld
from producers.simulation.rough.rough_world import RoughWorld
from producers.simulation.rough.streets import Streets
from producers.simulation.world import World

_TICK_S = 2
_RECONNECT_S = 3
# The city has been taking orders for this long at the start, so that some food is ready and nothing stands empty.
_HEAD_START_S = 900

log = structlog.get_logger()


def endless_world(
    config: Config,
    now: int,
    *,
    seed: int,
    orders: int,
    fleet: int | None,
    noise: bool,
    feed: Feed | None = None,
    troubles: Troubles | None = None,
    streets: Streets | None = None,
) -> AnyWorld:
    """The same seed gives the same drivers, who take over the routes that an earlier feed left behind."""
    city, start = City(seed, orders), now - _HEAD_START_S
    day = Day(name="live", orders=(), shifts=city.shifts(start, None, fleet))
    day = with_special_cases(day, seed)
    script = (special_order(order, seed) for order in city.steady_orders(start))
    if noise:
        day, script = with_noise(day, seed), (troubled_order(order, seed) for order in script)
    if feed:
        day = roughened(day, seed, feed, troubles)
    if rough := day.rough:
        return RoughWorld(day, rough, config, orders=(rough_order(order, rough) for order in script), streets=streets)
    return World(day, config, orders=script)


class LiveFeed:
    """It outlasts restarts of the service, which it never waits for, and of the broker."""

    def __init__(
        self,
        config: Config,
        *,
        seed: int,
        orders: int,
        fleet: int | None,
        noise: bool,
        feed: Feed | None = None,
        troubles: Troubles | None = None,
    ) -> None:
        self._service, self._pool_of = config.service, with_district_pools(config).pool_of
        self._heard_until = int(time.time())
        self._streets = Streets(config.roads)
        self._world = endless_world(
            config,
            self._heard_until,
            seed=seed,
            orders=orders,
            fleet=fleet,
            noise=noise,
            feed=feed,
            troubles=troubles,
            streets=self._streets,
        )
        self._unsent: list[InputEvent] = []

    def run(self) -> None:
        """Returns on SIGTERM or SIGINT."""
        configure_logging()
        silence_client_logs()
        with closing(self._streets):
            asyncio.run(self._feed_until_signal())

    async def _feed_until_signal(self) -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await run_until_first_ends(stop.wait(), self._keep_feeding())

    async def _keep_feeding(self) -> None:
        while True:
            try:
                await self._feed()
            except UsageError:
                raise
            except (DispatcherError, *BROKER_FAILURES) as error:
                log.warning("waiting_for_broker", error=describe(error))
                await asyncio.sleep(_RECONNECT_S)

    async def _feed(self) -> None:
        async with Player(self._service, self._pool_of) as player:
            log.info("feeding", brokers=self._service.bootstrap_servers, topic_prefix=self._service.topic_prefix)
            # Each connection reads the output topic from its start.
            known_until = self._heard_until
            while True:
                outputs = [event for event in await player.outputs_so_far() if event.window_end > known_until]
                self._unsent += self._world.advance(int(time.time()))
                self._world.hear(outputs)
                self._heard_until = max([self._heard_until, *(event.window_end for event in outputs)])
                await player.send(self._unsent)
                self._unsent = []
                await asyncio.sleep(_TICK_S)
