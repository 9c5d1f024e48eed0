"""From a row's kind and fields to its events: in which zones, and what a whole order's row stands for."""

from functools import lru_cache
from typing import Any

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.codec import Content, convert, convert_event
from dispatcher.events.inputs import (
    DriverLocation,
    OrderCancelled,
    OrderCreated,
    OrderDelivered,
    OrderPickedUp,
    OrderUpdated,
)
from dispatcher.events.spellings import bad_value, read_point
from dispatcher.feeds.columns import Fields
from dispatcher.feeds.districts import polygons_of
from dispatcher.feeds.partial_rows import incomplete
from dispatcher.settings import Config
from dispatcher.settings.feeds import FeedSettings

_NEEDED_TO_CREATE = frozenset({"restaurant_id", "pickup", "dropoff"})
_NEVER_CREATE = (OrderCancelled, OrderDelivered, OrderPickedUp)


class EventMaker:
    def __init__(self, settings: FeedSettings, config: Config) -> None:
        if settings.snapshot and settings.kind != "orders":
            raise UsageError("only a feed of orders can be of snapshots")
        self._settings = settings
        # The field by which polygons give the zone.
        self.point = "pickup" if settings.kind == "orders" else "position"
        self.polygons, self._pool_of = polygons_of(settings), config.pool_of
        self._reach_m = max(each.max_trip_m for each in (config.dispatch, *config.zones.values()))
        self._elsewhere = (settings.constants["zone"],) if "zone" in settings.constants else ()
        self._copies = lru_cache(1 << 10)(self._one_for_each_pool)

    def events(self, kind: Any, fields: Fields) -> list[Content]:
        if not self.polygons or self._states_zone(fields):
            return self._events_in_zone(kind, fields)
        return [event for to in self._addresses(kind, fields) for event in self._events_in_zone(kind, fields | to)]

    def events_with_gaps(
        self, kind: Any, fields: Fields, unchanged: tuple[str, ...], unknown: tuple[str, ...]
    ) -> list[Content]:
        """The record lacked the `unchanged` fields. Those that are `unknown` too, which may be the filter, stay out."""
        creates = kind not in _NEVER_CREATE if self._settings.snapshot else kind is OrderCreated
        needed = {"ts", "zone", *(name for name in ("order_id", "driver_id") if name in kind.__struct_fields__)}
        if kind is DriverLocation or (creates and self.polygons and not self._states_zone(fields)):
            needed.add(self.point)
        if not self._settings.snapshot:
            needed |= {"filter", *(OrderCreated.__struct_fields__ if creates else ())}
        if lacking := [name for name in unknown if name in needed]:
            raise incomplete(f"Debezium left out the unchanged column that gives {', '.join(lacking)}")
        if not (creates and self._settings.snapshot):
            return self.events(kind, fields)
        if unknown and ("filter" in unknown or not _NEEDED_TO_CREATE.isdisjoint(unknown)):
            return self._edits(kind, fields, unknown)
        events = self.events(kind, fields | {"unavailable": unchanged})
        if unknown:
            # It changes nothing. The zone knows whether the order needed what is lacking.
            zones = [event.zone for event in events if isinstance(event, OrderCreated)]
            notice = {"ts": fields.get("ts"), "order_id": fields.get("order_id"), "unavailable": unknown}
            events += [convert(OrderUpdated, notice | {"zone": zone}) for zone in zones]
        return events

    def _edits(self, kind: Any, fields: Fields, unknown: tuple[str, ...]) -> list[Content]:
        """For a row that is too little to create its order."""
        if self.polygons and not self._states_zone(fields):
            fields = fields | self._addresses(OrderCreated, fields)[0]
        edit = convert(OrderUpdated, fields | {"unavailable": unknown})
        return [edit] if kind in (OrderCreated, OrderUpdated) else [edit, convert(kind, fields)]

    def _states_zone(self, fields: Fields) -> bool:
        return "zone" in self._settings.fields and bool(fields.get("zone"))

    def _addresses(self, kind: Any, fields: Fields) -> list[Fields]:
        """The fields that say where each of the row's copies goes."""
        assert self.polygons
        name, everywhere = self.point, (*self.polygons.names, *self._elsewhere)
        starts_here = kind in (OrderCreated, DriverLocation)
        if not (starts_here or (self._settings.snapshot and name in fields)):
            # Nothing says where this order or driver is. Only the pool that knows them will act.
            return self._copies(everywhere)
        if fields.get(name) is None:
            raise BadRecord(Cause.MISSING_FIELD, f"{name} is missing")
        try:
            point = fields[name] = read_point(fields[name])
            if "lat" not in point:
                raise ValueError("needs lat and lon, to find its zone")
            if zone := self.polygons.zone_at(point["lon"], point["lat"]):
                return [{"zone": zone}]
            if kind is DriverLocation:
                near = self._copies(
                    (*self._elsewhere, *self.polygons.zones_near(point["lon"], point["lat"], self._reach_m))
                )
                return [to | {"outside_zones": to["zone"] not in self._elsewhere} for to in near]
            if self._elsewhere or kind in _NEVER_CREATE:
                # The map may have shrunk since the order was placed.
                return self._copies(everywhere if kind in _NEVER_CREATE else self._elsewhere)
            raise ValueError("is in no zone's polygon")
        except (ValueError, OverflowError) as error:
            raise bad_value(name, fields[name], error, Cause.INVALID_POSITION) from None

    def _one_for_each_pool(self, zones: tuple[str, ...]) -> list[Fields]:
        firsts: dict[str, str] = {}
        for zone in zones:
            firsts.setdefault(self._pool_of(zone), zone)
        if len(firsts) == 1:
            return [{"zone": zones[0]}]
        return [{"zone": zone, "copy_number": number} for number, zone in enumerate(firsts.values(), 1)]

    def _events_in_zone(self, kind: Any, fields: Fields) -> list[Content]:
        if not self._settings.snapshot or kind is OrderCancelled:
            return [convert_event(kind, fields)]
        if kind is OrderDelivered:
            return [convert(kind, fields | {"from_row": True})]
        if kind is OrderPickedUp:
            # Such a row must not create the order, but its destination may still change.
            changes = {name: fields.get(name) for name in ("ts", "zone", "order_id", "dropoff", "promised_at")}
            changes["copy_number"] = fields.get("copy_number", 0)
            return [convert(kind, fields | {"from_row": True}), convert(OrderUpdated, changes)]
        order = convert(OrderCreated, fields | {"snapshot": True})
        return [order] if kind in (OrderCreated, OrderUpdated) else [order, convert(kind, fields)]
