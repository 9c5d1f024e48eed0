"""One day under one configuration, in this process."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from dispatcher.feeds import with_district_pools
from dispatcher.machine import Dispatcher
from dispatcher.planning.model import Decision, Window
from dispatcher.report import History
from dispatcher.settings import Config, Sources
from dispatcher.settings.roads import RoadSettings
from dispatcher.tally import Figures, Tally
from dispatcher.travel.roads import open_roads
from producers.days.day import Day
from producers.simulation.crossing import Crossing, DoubleRoutes
from producers.simulation.loop import AnyWorld, Listener, run_day
from producers.simulation.promises import Checkout, Promised
from producers.simulation.rough.fates import Fates, TrueTally
from producers.simulation.rough.rough_world import RoughWorld
from producers.simulation.rough.streets import Streets
from producers.simulation.travel import Leg, Travel
from producers.simulation.world import World


class Observer(Listener, Protocol):
    """A `Tally` or a report's `Recording`."""

    def add_decision(self, pool: str, window: Window, decision: Decision) -> None: ...


class Findings(NamedTuple):
    """What only the world knows of a day that is over."""

    # Of a rough day.
    fates: Fates | None
    # Of a day with borders.
    double_routes: DoubleRoutes | None


def across_borders(world: AnyWorld, day: Day, config: Config) -> AnyWorld:
    return Crossing(world, day.borders, config) if day.borders.cities else world


def findings_of(world: AnyWorld, fates: Fates | None = None) -> Findings:
    return Findings(fates, world.double_routes if isinstance(world, Crossing) else None)


def config_for(day: Day, sources: Sources) -> Config:
    sources = replace(sources, file={**day.defaults, **sources.file})
    sources = replace(sources, file_zones={**sources.file_zones, **_made_up_zones(day, sources)})
    for zone in day.borders.made_up:
        if of_city := sources.flag_zones.get(day.borders.city_of(zone)):
            own = {**of_city, **sources.flag_zones.get(zone, {})}
            sources = replace(sources, flag_zones={**sources.flag_zones, zone: own})
    config = sources.config(day.settings, day.zone_settings)
    if day.is_benchmark and config.dispatch.policy == "tuned" and "advise_idle" not in sources.file:
        # The benchmark lets a dispatcher move idle couriers. Elsewhere it is for the user to ask for.
        config = sources.config({**day.settings, "advise_idle": True}, day.zone_settings)
    return with_district_pools(config)


def _made_up_zones(day: Day, sources: Sources) -> dict[str, dict[str, object]]:
    """They have their city's settings, and are one pool unless the user says otherwise."""
    zones = {}
    for zone in day.borders.made_up:
        city = day.borders.city_of(zone)
        pool = {"pool": sources.file.get("pool", city)}
        zones[zone] = {**pool, **sources.file_zones.get(city, {}), **sources.file_zones.get(zone, {})}
    return zones


def tally_for(day: Day, config: Config) -> Tally:
    config = day.borders.as_pools(config)
    return TrueTally(config) if day.rough else Tally(config)


def history_for(day: Day, config: Config, tally: Tally) -> History:
    history = History(day.borders.as_pools(config))
    history.tally = tally
    return history


def simulate(
    day: Day,
    config: Config,
    observer: Observer,
    *,
    listeners: Sequence[Listener] = (),
    on_leg: Callable[[str, Leg], None] | None = None,
    streets: RoadSettings | None = None,
    checkout: Checkout | None = None,
) -> Findings:
    """On a rough day the observer gets the true events, and the listeners get the feed.

    Its drivers take the streets of `streets`, or else those that the dispatcher plans with, if any. With a
    `checkout`, promises come from quotes.
    """
    place = checkout.place if checkout else None
    with open_roads(config.roads) as roads:
        dispatcher = Dispatcher(config, roads=roads, observer=observer.add_decision, on_fault=None)
        if not day.rough:
            world = across_borders(World(day, config, travel=Travel(roads), on_leg=on_leg), day, config)
            run_day(world, dispatcher, [observer, *listeners], place)
            return findings_of(world)
        with closing(Streets(streets or config.roads)) as opened:
            witness = Promised(observer, checkout) if checkout else observer
            rough = RoughWorld(day, day.rough, config, streets=opened, witness=witness)
            world = across_borders(rough, day, config)
            run_day(world, dispatcher, listeners, place)
        return findings_of(world, rough.fates)


def figures_of(day: Day, **settings: object) -> Figures:
    """The day's figures under a policy's defaults and the given settings. It reads no file and no environment."""
    config = config_for(day, Sources.read(settings, environ={}))
    tally = tally_for(day, config)
    simulate(day, config, tally)
    return tally.figures()
