"""Noticing that the instances of a group dispatch by different settings.

Each ends its client id with a fingerprint of its settings. The coordinator lists the members' client ids to any of
them, so this needs no topic and no further right, and an instance that leaves takes its fingerprint along.
"""

import hashlib
import json
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import msgspec
import structlog

from dispatcher.feeds.districts import polygons_of
from dispatcher.settings import Config, Settings
from dispatcher.settings.feeds import FeedSettings
from dispatcher.settings.roads import RoadSettings
from dispatcher.textfiles import read_text

_MARK = "-settings-"

log = structlog.get_logger()


class Fingerprint(NamedTuple):
    """A digest of each part of the settings that all instances must share. Addresses, paths and secrets are in none."""

    dispatch: str
    zones: str
    feeds: str
    roads: str
    service: str

    @classmethod
    def of(cls, config: Config) -> "Fingerprint":
        zones = {zone: changed_settings(each, config.dispatch) for zone, each in config.zones.items()}
        service = config.service
        return cls(
            dispatch=_digest(changed_settings(config.dispatch, Settings())),
            zones=_digest({zone: changes for zone, changes in zones.items() if changes}),
            feeds=_digest({topic: _reading(feed) for feed in config.feeds for topic in feed.topics}),
            roads=_digest(_road_rules(config.roads)),
            service=_digest([service.clock, service.commands_topic, service.routes_topic]),
        )

    @property
    def client_id_suffix(self) -> str:
        return _MARK + ".".join(self)


class Agreement:
    def __init__(self, client_id: str, set_differing_count: Callable[[int], None]) -> None:
        self._client_id, self._set_differing_count = client_id, set_differing_count
        self.fingerprint = _fingerprint_in(client_id)
        self._others: set[str] = set()

    def compare(self, members: Collection[str]) -> None:
        """Takes the group's client ids. A release from before fingerprints gives no cause for alarm."""
        if self._client_id not in members:
            return
        ours = self.fingerprint
        differing = [theirs for theirs in map(_fingerprint_in, members) if theirs and _parts_apart(ours, theirs)]
        self._set_differing_count(len(differing))
        for theirs in sorted(set(differing) - self._others):
            log.warning("settings_differ", parts=_parts_apart(ours, theirs), ours=ours, theirs=theirs)
        if self._others and not differing:
            log.info("settings_agree", fingerprint=ours)
        self._others = set(differing)


def _fingerprint_in(client_id: str) -> str:
    return client_id.partition(_MARK)[2]


def _parts_apart(ours: str, theirs: str) -> list[str]:
    """A later release may have more parts."""
    parts = zip(Fingerprint._fields, ours.split("."), theirs.split("."), strict=False)
    return [name for name, own, other in parts if own != other]


def changed_settings(settings: msgspec.Struct, base: msgspec.Struct) -> dict[str, Any]:
    """Those that differ from `base`. So a release with one more setting has the same fingerprint."""
    return {name: value for name, value in msgspec.structs.asdict(settings).items() if value != getattr(base, name)}


def _reading(feed: FeedSettings) -> dict[str, Any]:
    """Its files count by what they hold, wherever they are."""
    polygons = polygons_of(feed)
    return changed_settings(feed, FeedSettings(topic=feed.topic, kind=feed.kind)) | {
        "kind": feed.kind,
        "zones_file": polygons and polygons.digest,
        "schema_file": feed.schema_file and read_text(feed.schema_file).split(),
    }


def _road_rules(roads: RoadSettings) -> list[object]:
    """Each instance may have a routing server of its own."""
    if not (roads.osrm_url or roads.osrm_vehicle_urls):
        return []
    return [bool(roads.osrm_url), sorted(roads.osrm_vehicle_urls), roads.osrm_nearest_drivers, roads.osrm_snap_m]


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, default=str, sort_keys=True).encode()).hexdigest()[:8]
