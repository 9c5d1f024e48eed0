"""A run's settings in plain words, for a reader who knows neither the paper nor the manual."""

from collections.abc import Mapping

from msgspec.structs import asdict

from dispatcher.settings import Config, Settings
from dispatcher.settings.policies import POLICIES

_POLICIES = {
    "paper": "The rules of Meituan's published dispatcher: routes are kept short",
    "tuned": "This dispatcher's default: it minimises customers' waiting",
}
_ALGORITHMS = {
    "mri": "MRI (modified regret insertion) places first the order that would lose most by missing its best driver.",
    "mgi": "MGI (modified greedy insertion) places first the cheapest of the orders that the fewest drivers can take.",
    "ri": "RI (regret insertion) is the textbook form of MRI, and a baseline.",
    "gi": "GI (greedy insertion), a baseline, places first the order that adds least to a route.",
}


def explain_runs(runs: Mapping[str, Config]) -> dict[str, str]:
    """The first in full, and of the others what sets them apart from it."""
    meanings = {name: _in_full(config.dispatch) for name, config in runs.items()}
    for name, config in list(runs.items())[1:]:
        first, baseline = next(iter(runs.items()))
        changes = ", ".join(_changes(baseline, config))
        if (config.dispatch.policy, config.dispatch.algorithm) != (
            baseline.dispatch.policy,
            baseline.dispatch.algorithm,
        ):
            meanings[name] += f" It also has {changes}." if changes else ""
        else:
            meanings[name] = f"The same settings as “{first}”" + (f", but with {changes}." if changes else ".")
    return meanings


def _in_full(settings: Settings) -> str:
    when = "only when a driver has to leave for it" if settings.hold else "at once"
    search = " A search then improves the plan." if settings.improve else ""
    return f"{_POLICIES[settings.policy]}, and an order is given out {when}. {_ALGORITHMS[settings.algorithm]}{search}"


def _changes(baseline: Config, config: Config) -> list[str]:
    """As `--try` spells them, without those that only follow from another policy."""

    def differing(before: Settings, after: Settings) -> dict[str, object]:
        usual = asdict(before)
        if before.policy != after.policy:
            usual |= {name: getattr(Settings(), name) for name in POLICIES[before.policy]} | dict(
                POLICIES[after.policy]
            )
        return {
            name: value
            for name, value in asdict(after).items()
            if value != usual[name] and name not in ("policy", "algorithm")
        }

    changes = common = differing(baseline.dispatch, config.dispatch)
    for zone in sorted(baseline.zones.keys() | config.zones.keys()):
        own = differing(baseline.for_zone(zone), config.for_zone(zone))
        changes = changes | {f"zones.{zone}.{name}": value for name, value in own.items() if common.get(name) != value}
    return [f"{name}={str(value).lower() if isinstance(value, bool) else value}" for name, value in changes.items()]
