"""The rows of a comparison."""

import warnings
from collections.abc import Sequence
from itertools import count, product
from typing import NamedTuple, get_args

from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.report.verdict import AS_IT_HAPPENED
from dispatcher.settings import Config, Sources
from dispatcher.settings.dispatch import Algorithm, Policy
from producers.days.choice import Days
from producers.days.day import Day
from producers.simulation.run import config_for
from producers.simulation.summary import run_name
from producers.simulation.tries import UNCHANGED, Try


class Variant(NamedTuple):
    name: str
    days: Days
    config: Config
    quotes: bool


def configs_to_compare(day: Day, sources: Sources, policies: Sequence[str], algorithms: Sequence[str]) -> list[Config]:
    """Each policy with each algorithm. With none named, the first policy takes all four and the others just one."""
    configs = {}
    for index, policy in enumerate(policies or get_args(Policy)):
        usual = (
            get_args(Algorithm)
            if index == 0
            else [config_for(day, sources.with_flags(policy=policy)).dispatch.algorithm]
        )
        for algorithm in algorithms or usual:
            config = config_for(day, sources.with_flags(policy=policy, algorithm=algorithm))
            configs[run_name(config.dispatch)] = config
    return list(configs.values())


def variants_to_compare(
    days: Days,
    sources: Sources,
    tries: Sequence[Try],
    *,
    policies: Sequence[str],
    algorithms: Sequence[str],
    fleets: Sequence[int],
    quotes: bool,
) -> list[Variant]:
    """Each try under each named fleet, policy and algorithm. A lone try is set against the settings without it."""
    sizes: list[int | None] = [*dict.fromkeys(fleets)] or [None]
    if not tries:
        configs = configs_to_compare(days.with_fleet(sizes[0]), sources, policies, algorithms)
        return [
            Variant(run_name(each.dispatch, size if len(sizes) > 1 else None), replace(days, fleet=size), each, quotes)
            for size, each in product(sizes, configs)
        ]
    named = {"policy": dict.fromkeys(policies), "algorithm": dict.fromkeys(algorithms)}
    choices = list(product(*([(name, value) for value in values] for name, values in named.items() if values)))
    variants: list[Variant] = []
    for size, flags, tried in product(sizes, choices, [Try(UNCHANGED), *tries] if len(tries) == 1 else tries):
        under = sources.with_flags(**dict(flags))
        try:
            varied = tried.vary(replace(days, fleet=size))
            day = varied.day()
            config = config_for(day, tried.over(under))
        except UsageError as error:
            raise UsageError(f"--try {tried.name}: {error}") from None
        _warn_of_unknown_zones(tried, day, config)
        name = f"{run_name(config.dispatch)}, {tried.name}" if len(choices) > 1 else tried.name
        name += f", fleet of {varied.fleet:,}" if len(sizes) > 1 else ""
        variants.append(Variant(_unique(name, variants), varied, config, tried.day_options.get("quote", quotes)))
    return variants


def _unique(name: str, variants: Sequence[Variant]) -> str:
    taken = {AS_IT_HAPPENED, *(variant.name for variant in variants)}
    return next(each for number in count(1) if (each := name if number == 1 else f"{name} ({number})") not in taken)


def _warn_of_unknown_zones(tried: Try, day: Day, config: Config) -> None:
    """Such a try would pass for one that is within the noise."""
    zones = day.order_zones()
    known = {*zones, *map(day.borders.city_of, zones), *map(config.pool_of, zones)}
    for zone in sorted(tried.zones.keys() - known):
        some = ", ".join(zones[:10])
        warnings.warn(f"--try {tried.name}: the day has no zone {zone!r}; it has {some}", stacklevel=1)
