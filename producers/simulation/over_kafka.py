"""The same closed loop with a broker in between, against a service of its own on the event clock."""

import asyncio
import secrets
from collections.abc import Sequence
from contextlib import closing

from dispatcher.clock.windows import last_window_end
from dispatcher.errors import DispatcherError
from dispatcher.events.control import TimeMark
from dispatcher.log_setup import configure_logging
from dispatcher.settings import Config, Sources
from dispatcher.stream.concurrency import run_until_first_ends
from dispatcher.stream.kafka.client import silence_client_logs
from dispatcher.stream.service import serve
from producers.days.day import Day
from producers.player import Player
from producers.simulation.loop import AnyWorld, Listener, arrivals_of, window_ends
from producers.simulation.rough.rough_world import RoughWorld
from producers.simulation.rough.streets import Streets
from producers.simulation.run import Findings, Observer, across_borders, findings_of
from producers.simulation.world import World

_ANSWER_TIMEOUT_S = 120


def on_fresh_topics(sources: Sources) -> Sources:
    """Settings for a service that shares no topic, group or port with one that may be running already."""
    prefix = f"{sources.config().service.topic_prefix}demo-{secrets.token_hex(4)}."
    return sources.with_flags(topic_prefix=prefix, group="", clock="event", metrics_port=0, partitions=1)


def simulate_over_kafka(day: Day, config: Config, observer: Observer, listeners: Sequence[Listener] = ()) -> Findings:
    """As `simulate`."""
    configure_logging("warning")
    silence_client_logs()
    if not day.rough:
        world = across_borders(World(day, config), day, config)
        asyncio.run(_serve_and_play(world, config, observer, [observer, *listeners]))
        return findings_of(world)
    with closing(Streets(config.roads)) as streets:
        rough = RoughWorld(day, day.rough, config, streets=streets, witness=observer)
        world = across_borders(rough, day, config)
        asyncio.run(_serve_and_play(world, config, observer, listeners))
    return findings_of(world, rough.fates)


async def _serve_and_play(world: AnyWorld, config: Config, observer: Observer, listeners: Sequence[Listener]) -> None:
    async with Player(config.service, config.pool_of) as player:
        service = serve(config, asyncio.Event(), observer.add_decision)
        await run_until_first_ends(service, _play(world, player, config.dispatch.window_s, listeners))


async def _play(world: AnyWorld, player: Player, window_s: int, listeners: Sequence[Listener]) -> None:
    # From its first mark on, the service waits for marks and never for a timeout.
    await player.mark(TimeMark(ts=last_window_end(world.quiet_until, window_s)))
    for window_end in window_ends(world, window_s):
        events = world.advance(window_end)
        for listener in listeners:
            for event in events:
                listener.add_input(event)
        for event, arrival in zip(events, arrivals_of(events), strict=True):
            if arrival == event.ts:
                player.queue([event])
            else:
                player.queue_arrived(event, window_end - window_s, arrival)
        await player.mark(TimeMark(ts=window_end))
        try:
            outputs = await asyncio.wait_for(player.outputs_until(window_end), _ANSWER_TIMEOUT_S)
        except TimeoutError:
            raise DispatcherError("the service's answer did not come through Kafka in time") from None
        for listener in listeners:
            listener.add_outputs(window_end, outputs)
        world.hear(outputs)
