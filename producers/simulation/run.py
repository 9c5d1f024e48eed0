"""One day under one configuration, in this process."""

from collections.abc import Callable, Sequence
from typing import Protocol

from dispatcher.machine import Dispatcher
from dispatcher.planning.model import Decision, Window
from dispatcher.settings import Config, Sources
from dispatcher.tally import Figures, Tally
from dispatcher.travel.sources import open_roads
from producers.days.day import Day
from producers.simulation.loop import Listener, run_day
from producers.simulation.travel import Leg, Travel
from producers.simulation.world import World


class Observer(Listener, Protocol):
    """A `Tally` or a report's `Recording`."""

    def add_decision(self, zone: str, window: Window, decision: Decision) -> None: ...


def config_for(day: Day, sources: Sources) -> Config:
    config = sources.config(day.settings, day.zone_settings)
    if day.is_benchmark and config.dispatch.policy == "tuned" and "advise_idle" not in sources.file:
        # The benchmark lets a dispatcher move idle couriers. Elsewhere it is for the user to ask for.
        return sources.config({**day.settings, "advise_idle": True}, day.zone_settings)
    return config


def simulate(
    day: Day,
    config: Config,
    observer: Observer,
    *,
    listeners: Sequence[Listener] = (),
    on_leg: Callable[[str, Leg], None] | None = None,
) -> None:
    with open_roads(config.roads) as roads:
        world = World(day, config, travel=Travel(roads), on_leg=on_leg)
        run_day(world, Dispatcher(config, roads=roads, observer=observer.add_decision), [observer, *listeners])


def figures_of(day: Day, **settings: object) -> Figures:
    """The day's figures under a policy's defaults and the given settings. It reads no file and no environment."""
    config = config_for(day, Sources.read(settings, environ={}))
    tally = Tally(config)
    simulate(day, config, tally)
    return tally.figures()
