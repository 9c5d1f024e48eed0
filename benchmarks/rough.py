"""Rough days in the closed-loop simulator: are dinners lost, and is anybody told?

python -m benchmarks.rough [days] [sparse] [streets] [calm] [--data DIR] [--seeds N] [--set NAME=VALUE]...
"""

from collections.abc import Sequence
from typing import NamedTuple

from dispatcher.settings import Sources
from dispatcher.settings.roads import RoadSettings
from dispatcher.tally import Figures
from producers.days.day import Day
from producers.days.rough import roughened
from producers.days.troubles import Feed, Troubles
from producers.simulation.loop import Listener
from producers.simulation.orders import Key
from producers.simulation.rough.fates import Fate, Truth
from producers.simulation.run import config_for, simulate, tally_for


class Run(NamedTuple):
    figures: Figures
    truth: Truth
    # By zone and order id.
    fates: dict[Key, Fate]


def run(
    day: Day,
    seed: int = 1,
    feed: Feed = "bare",
    troubles: Troubles | None = None,
    *,
    streets_url: str = "",
    listeners: Sequence[Listener] = (),
    **settings: object,
) -> Run:
    """One rough run of `day`. With `streets_url` drivers take real streets, whether or not `osrm_url` is set."""
    day = roughened(day, seed, feed, troubles)
    config = config_for(day, Sources.read(settings, environ={}))
    tally = tally_for(day, config)
    streets = RoadSettings(osrm_url=streets_url, osrm_timeout_s=60) if streets_url else None
    fates = simulate(day, config, tally, listeners=listeners, streets=streets)
    assert fates
    return Run(tally.figures(), fates.truth(), fates.by_order)
