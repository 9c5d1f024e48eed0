"""What one `--try` asks for: a TOML file, or NAME=VALUE,..."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from msgspec import Meta, Struct
from msgspec.structs import fields, replace

from dispatcher.errors import UsageError
from dispatcher.settings import Settings, Sources
from dispatcher.settings.catalog import CATALOG, Setting, canonical_name, refuse_secret, warn_of_repeat
from dispatcher.settings.loading import Values, read_document, read_toml
from dispatcher.settings.roads import RoadSettings, public_url
from producers.days.choice import Days, choose_feed
from producers.days.troubles import Feed

UNCHANGED = "unchanged"
_MOST_PERCENT = 1000
_OF_ALL_RUNS = ("orders", "mdrp", "seeds")


class _DayOptions(Struct):
    """The flags of a day that leave its orders in place, so that a try may vary them."""

    fleet: Annotated[int, Meta(ge=1, le=100_000)]
    noise: Annotated[bool, Meta()]
    rough: Annotated[bool, Meta()]
    feed: Annotated[Feed, Meta()]
    habits: Annotated[str, Meta()]
    quote: Annotated[bool, Meta()]


_DAY_OPTIONS = {field.name: Setting(field.name, _DayOptions, field.type) for field in fields(_DayOptions)}


class Try(Struct, frozen=True):
    name: str
    settings: Mapping[str, object] = {}
    zones: Mapping[str, Values] = {}
    day_options: Mapping[str, Any] = {}

    def over(self, sources: Sources) -> Sources:
        """It outranks every other source: what is tried must not be overruled in silence."""
        return replace(sources, flags={**sources.flags, **self.settings}, flag_zones=self.zones)

    def vary(self, days: Days) -> Days:
        options = {name: value for name, value in self.day_options.items() if name not in ("quote", "rough", "feed")}
        rough = self.day_options.get("rough", days.feed is not None)
        feed = choose_feed(rough, self.day_options.get("feed", days.feed if rough else None))
        return replace(days, **{"feed": feed, "habits": days.habits if rough else None, **options})


def read_try(text: str) -> Try:
    if not text.strip():
        return Try(UNCHANGED)
    is_file = "=" not in text or (text.endswith(".toml") and Path(text).exists())
    if is_file and not Path(text).exists():
        raise UsageError(f"--try takes a TOML file or NAME=VALUE,..., and there is no file {text!r}")
    document = read_toml(text) if is_file else _as_document(text)
    name = re.sub(r"https?://[^,\s]+", lambda url: _without_secrets(url[0]), text.strip())
    source = f"--try {name}"
    if shared := next((key for key in document if canonical_name(key) in _OF_ALL_RUNS), None):
        raise UsageError(f"{source}: all runs meet the same days, so give --{canonical_name(shared)} once for all")
    options: dict[str, Any] = {}
    for key in [key for key in document if canonical_name(key) in _DAY_OPTIONS]:
        options |= _read_day_option(canonical_name(key), document.pop(key), source)
    if document.pop("feeds", None):
        warnings.warn(f"{source}: its feeds are left out, since all runs read one day; use --config", stacklevel=1)
    settings, zones = read_document(document, source)
    if idle := [key for key in settings if CATALOG[key].group not in (Settings, RoadSettings)]:
        warnings.warn(f"{source}: a simulated day makes no use of {', '.join(idle)}", stacklevel=1)
    return Try(name, settings, zones, options)


def _without_secrets(url: str) -> str:
    try:
        return public_url(url)
    except ValueError:
        return "..."


def _read_day_option(name: str, value: object, source: str) -> dict[str, object]:
    if name == "fleet" and isinstance(value, str) and value.strip().endswith("%"):
        percent = re.fullmatch(r"(\d+(?:\.\d+)?) *%", value.strip())
        if not percent or not 0 < float(percent[1]) <= _MOST_PERCENT:
            raise UsageError(f"{source}: fleet cannot be {value!r}: a share is above 0% and at most {_MOST_PERCENT}%")
        return {"fleet_share": float(percent[1]) / 100}
    return {name: _DAY_OPTIONS[name].read(value, source)}


def _as_document(text: str) -> dict[str, Any]:
    """As a TOML file would hold it, in which `zones.ZONE.NAME` is a zone's setting too."""
    document: dict[str, Any] = {}
    for key, value in _pairs(text):
        table, name = document, canonical_name(key)
        if name == "zones":
            raise UsageError("--try: a zone's setting is zones.ZONE.NAME=VALUE, and --zones cuts the day for all runs")
        if key.startswith("zones.") and key.count(".") > 1:
            zone, _, name = key.removeprefix("zones.").rpartition(".")
            table, name = document.setdefault("zones", {}).setdefault(zone, {}), canonical_name(name)
        refuse_secret(name)
        if name in table:
            warn_of_repeat(key)
        table[name] = value
    return document


def _pairs(text: str) -> list[tuple[str, str]]:
    """A comma ends a value only before another NAME=, so that a value may hold commas."""
    pairs: list[tuple[str, str]] = []
    for piece in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in piece.partition("="))
        is_known = canonical_name(key) in CATALOG.keys() | _DAY_OPTIONS.keys() or key.startswith("zones.")
        if pairs and (not equals or (not is_known and _takes_pairs(pairs[-1][0]))):
            pairs[-1] = (pairs[-1][0], f"{pairs[-1][1]},{piece.strip()}")
        elif equals:
            pairs.append((key, value))
        else:
            raise UsageError(f"--try takes one TOML file or NAME=VALUE,..., and {key!r} has no value")
    return pairs


def _takes_pairs(name: str) -> bool:
    setting = CATALOG.get(canonical_name(name))
    return setting is not None and get_origin(get_args(setting.annotation)[0]) is dict
