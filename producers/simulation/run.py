"""One day under one configuration, in this process."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Protocol

from msgspec.structs import replace

from dispatcher.machine import Dispatcher
from dispatcher.planning.model import Decision, Window
from dispatcher.settings import Config, Sources
from dispatcher.settings.roads import RoadSettings
from dispatcher.tally import Figures, Tally
from dispatcher.travel.roads import open_roads
from producers.days.day import Day
from producers.simulation.loop import Listener, run_day
from producers.simulation.rough.fates import Fates, TrueTally
from producers.simulation.rough.rough_world import RoughWorld
from producers.simulation.rough.streets import Streets
from producers.simulation.travel import Leg, Travel
from producers.simulation.world import World


class Observer(Listener, Protocol):
    """A `Tally` or a report's `Recording`."""

    def add_decision(self, zone: str, window: Window, decision: Decision) -> None: ...


def config_for(day: Day, sources: Sources) -> Config:
    sources = replace(sources, file={**day.defaults, **sources.file})
    config = sources.config(day.settings, day.zone_settings)
    if day.is_benchmark and config.dispatch.policy == "tuned" and "advise_idle" not in sources.file:
        # The benchmark lets a dispatcher move idle couriers. Elsewhere it is for the user to ask for.
        return sources.config({**day.settings, "advise_idle": True}, day.zone_settings)
    return config


def tally_for(day: Day, config: Config) -> Tally:
    return TrueTally(config) if day.rough else Tally(config)


def simulate(
    day: Day,
    config: Config,
    observer: Observer,
    *,
    listeners: Sequence[Listener] = (),
    on_leg: Callable[[str, Leg], None] | None = None,
    streets: RoadSettings | None = None,
) -> Fates | None:
    """On a rough day the observer gets the true events, the listeners get the feed, and the fates are returned.

    Its drivers take the streets of `streets`, or else those that the dispatcher plans with, if any.
    """
    with open_roads(config.roads) as roads:
        dispatcher = Dispatcher(config, roads=roads, observer=observer.add_decision, on_fault=None)
        if not day.rough:
            run_day(World(day, config, travel=Travel(roads), on_leg=on_leg), dispatcher, [observer, *listeners])
            return None
        with closing(Streets(streets or config.roads)) as opened:
            world = RoughWorld(day, day.rough, config, streets=opened, witness=observer)
            run_day(world, dispatcher, listeners)
        return world.fates


def figures_of(day: Day, **settings: object) -> Figures:
    """The day's figures under a policy's defaults and the given settings. It reads no file and no environment."""
    config = config_for(day, Sources.read(settings, environ={}))
    tally = tally_for(day, config)
    simulate(day, config, tally)
    return tally.figures()
