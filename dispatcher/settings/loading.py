"""Settings from their sources, strongest first: flags, the environment, the input, the file, the policy."""

import os
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from dispatcher.errors import UsageError
from dispatcher.settings.board import BoardSettings
from dispatcher.settings.catalog import CATALOG, ENVIRONMENT_PREFIX, closest_name, read_settings
from dispatcher.settings.config import Config
from dispatcher.settings.dispatch import GLOBAL_SETTINGS, Settings
from dispatcher.settings.feeds import FeedSettings, RegistrySettings, read_feeds
from dispatcher.settings.policies import DEFAULT_POLICY, POLICIES
from dispatcher.settings.roads import RoadSettings
from dispatcher.settings.service import ServiceSettings
from dispatcher.textfiles import read_text

# A shadow on the live service's host must not take its port.
_SHADOW_PORT = 9465
# Beside a Service named dispatcher-board, Kubernetes gives each pod DISPATCHER_BOARD_PORT=tcp://10.0.0.7:80.
_SERVICE_LINK = re.compile(r"\w+_PORT=(tcp|udp|sctp)://\S+")

Values = Mapping[str, object]
_Group = TypeVar("_Group", bound=msgspec.Struct)


class Sources(msgspec.Struct, frozen=True, kw_only=True):
    """What the user said. An input's own settings come later, since each input may have different ones."""

    flags: Values = {}
    # Stronger still, for one zone each.
    flag_zones: Mapping[str, Values] = {}
    environment: Values = {}
    file: Values = {}
    file_zones: Mapping[str, Values] = {}
    feeds: tuple[FeedSettings, ...] = ()
    # Weaker than all else: where the command's defaults differ from the library's.
    command: Values = {}

    @classmethod
    def read(
        cls, flags: Values | None = None, file: str | Path | None = None, environ: Mapping[str, str] | None = None
    ) -> "Sources":
        """Reads the config file and the environment: `os.environ`, unless `environ` is given."""
        common, zones, feeds = _read_file(file) if file else ({}, {}, ())
        return cls(
            flags=read_settings(flags or {}, "options"),
            environment=_read_environment(os.environ if environ is None else environ),
            file=common,
            file_zones=zones,
            feeds=feeds,
        )

    def with_flags(self, **flags: object) -> "Sources":
        return msgspec.structs.replace(self, flags={**self.flags, **read_settings(flags, "options")})

    def for_logs(self) -> "Sources":
        """The drivers in a log never saw our routes, unless its header says so."""
        return msgspec.structs.replace(self, command={"progress": "planned"})

    def for_service(self) -> "Sources":
        """The event clock is for logs that are played, and no driver follows a shadow's routes."""
        service = self.config().service
        if service.shadow:
            return msgspec.structs.replace(self, command={"progress": "planned", "metrics_port": _SHADOW_PORT})
        return self.for_logs() if service.clock == "event" else self

    def config(self, from_input: Values | None = None, input_zones: Mapping[str, Values] | None = None) -> Config:
        """`from_input` is what a window file, a recorded log or a benchmark instance brings along."""
        brought = _read_from_input(from_input or {})
        brought_zones = {zone: _read_zone(zone, values, "the input") for zone, values in (input_zones or {}).items()}
        strongest = {**self.environment, **self.flags}
        if "policy" in strongest:
            brought = _under_policy(brought, strongest["policy"])
            brought_zones = {zone: _under_policy(values, strongest["policy"]) for zone, values in brought_zones.items()}
        weakest = {**self.command, **self.file}
        common = {**weakest, **brought, **strongest}
        zones = {
            zone: {**weakest, **self.file_zones.get(zone, {}), **brought, **brought_zones.get(zone, {}), **strongest}
            | dict(self.flag_zones.get(zone, {}))
            for zone in (*self.file_zones, *brought_zones, *self.flag_zones)
        }
        config = Config(
            dispatch=_dispatch_settings(common),
            zones={zone: _dispatch_settings(values) for zone, values in zones.items()},
            service=_build(ServiceSettings, common),
            roads=_build(RoadSettings, common),
            board=_build(BoardSettings, common),
            registry=_build(RegistrySettings, common),
            feeds=self.feeds,
        )
        _check_feed_topics(config)
        return config


def make_config(**settings: object) -> Config:
    """The policy's defaults with the given settings on top. It reads no file and no environment."""
    return Sources.read(settings, environ={}).config()


def _under_policy(values: Values, policy: object) -> Values:
    """A log recorded under one policy spells out that policy's defaults. They must not outlive a change of policy."""
    if values.get("policy", policy) == policy:
        return values
    return {
        name: value for name, value in values.items() if all(name not in defaults for defaults in POLICIES.values())
    }


def _check_feed_topics(config: Config) -> None:
    """A feed may be on the default topic of its own kind, and on no other that the service uses."""
    service = config.service
    used = {name: getattr(service, name) for name in service.__struct_fields__ if name.endswith("_topic")}
    for feed in config.feeds:
        own = "orders_topic" if feed.kind == "orders" else "locations_topic"
        if name := next((name for name, topic in used.items() if topic in feed.topics and name != own), None):
            raise UsageError(f"the topic {used[name]!r} is a feed of {feed.kind}, so {name} needs another")


def _build(group: type[_Group], values: Values) -> _Group:
    try:
        return group(**{name: value for name, value in values.items() if CATALOG[name].group is group})
    except ValueError as error:
        raise UsageError(str(error)) from None


def _dispatch_settings(values: Values) -> Settings:
    policy = str(values.get("policy", DEFAULT_POLICY))
    return _build(Settings, {"policy": policy, **POLICIES[policy], **values})


def _read_environment(environ: Mapping[str, str]) -> dict[str, object]:
    values = {}
    for variable, text in environ.items():
        if not variable.startswith(ENVIRONMENT_PREFIX) or not text or _SERVICE_LINK.fullmatch(f"{variable}={text}"):
            continue
        name = variable.removeprefix(ENVIRONMENT_PREFIX).lower()
        if name in CATALOG:
            values[name] = CATALOG[name].read(text, variable)
        # Never an error: Kubernetes sets DISPATCHER_PORT and the like for a service of that name.
        elif closest := closest_name(name, cutoff=0.8):
            warnings.warn(
                f"{variable} is no setting; did you mean {ENVIRONMENT_PREFIX}{closest.upper()}?", stacklevel=2
            )
    return values


def _read_file(path: str | Path) -> tuple[Values, dict[str, Values], tuple[FeedSettings, ...]]:
    document = read_toml(path)
    feeds = read_feeds(document.pop("feeds", []), Path(path))
    return *read_document(document, str(path)), feeds


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        pasted = re.search("[\xa0\u2002-\u200b\u202f\u2018-\u201e]", text)
        hint = f"; it holds a {unicodedata.name(pasted[0]).lower()}, as text from a web page may" if pasted else ""
        raise UsageError(f"{path} is not valid TOML: {error}{hint}") from None


def read_document(document: Values, source: str) -> tuple[Values, dict[str, Values]]:
    """The settings for all zones, and those under `zones`."""
    zones = document.get("zones", {})
    if not isinstance(zones, dict) or not all(isinstance(values, dict) for values in zones.values()):
        raise UsageError(f"{source}: a zone's settings go in a table named [zones.NAME]")
    common = read_settings({name: value for name, value in document.items() if name != "zones"}, source)
    return common, {zone: _read_zone(zone, values, source) for zone, values in zones.items()}


def _read_from_input(values: Values) -> Values:
    checked = read_settings(values, "the input's settings")
    for name in checked:
        # A file from elsewhere must not be able to point us at a server.
        if CATALOG[name].group is not Settings:
            raise UsageError(f"the input's settings: {name} is not a dispatch setting; only the user can set it")
    return checked


def _read_zone(zone: str, values: Values, source: str) -> Values:
    checked = read_settings(values, f"{source}, zone {zone}")
    for name in checked:
        if name in GLOBAL_SETTINGS or CATALOG[name].group is not Settings:
            raise UsageError(f"{source}, zone {zone}: {name} is shared by all zones; set it at the top level")
    return checked
