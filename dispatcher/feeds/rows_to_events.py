"""From a row's kind and fields to its events: in which zones, and what a whole order's row stands for."""

from functools import lru_cache, partial
from typing import Any

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.codec import Content, convert, convert_event, has_no_position
from dispatcher.events.inputs import (
    DriverLocation,
    OrderCancelled,
    OrderCreated,
    OrderDelivered,
    OrderFailed,
    OrderPickedUp,
    OrderReleased,
    OrderUpdated,
    PauseEvent,
)
from dispatcher.events.spellings import bad_value, read_point
from dispatcher.feeds.columns import Fields
from dispatcher.feeds.copies import is_of_whole_zone, one_for_each_pool, zone_needed
from dispatcher.feeds.districts import polygons_of
from dispatcher.feeds.partial_rows import incomplete
from dispatcher.settings import Config
from dispatcher.settings.feeds import FeedSettings

_NEEDED_TO_CREATE = frozenset({"restaurant_id", "pickup", "dropoff"})
_NEVER_CREATE = (OrderCancelled, OrderDelivered, OrderPickedUp, OrderFailed, OrderReleased)
# In a table of orders, these columns describe the order. They say nothing of its hand-over, or of what is paused.
_NOT_OF_THE_STATUS = frozenset({"pickup", "ready_at", "restaurant_id", "whole_zone"})


class EventMaker:
    def __init__(self, settings: FeedSettings, config: Config) -> None:
        if settings.snapshot and settings.kind != "orders":
            raise UsageError("only a feed of orders can be of snapshots")
        self._settings = settings
        # The field by which polygons give the zone.
        self.point = "pickup" if settings.kind == "orders" else "position"
        self.polygons = polygons_of(settings)
        self._reach_m = max(each.max_trip_m for each in (config.dispatch, *config.zones.values()))
        self._elsewhere = (settings.constants["zone"],) if "zone" in settings.constants else ()
        self._copies = lru_cache(1 << 10)(partial(one_for_each_pool, config.pool_of))

    def events(self, kind: Any, fields: Fields) -> list[Content]:
        if not self.polygons or self._states_zone(fields):
            return self._events_in_zone(kind, fields)
        if issubclass(kind, PauseEvent) and not self._settings.snapshot and is_of_whole_zone(convert(kind, fields)):
            if fields.get("zone") in (None, "", *self._elsewhere):
                raise zone_needed("whole_zone")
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
        return [edit] if kind in (OrderCreated, OrderUpdated) else [edit, _status_of_row(kind, fields)]

    def _states_zone(self, fields: Fields) -> bool:
        return "zone" in self._settings.fields and bool(fields.get("zone"))

    def _addresses(self, kind: Any, fields: Fields) -> list[Fields]:
        """The fields that say where each of the row's copies goes."""
        assert self.polygons
        name, everywhere = self.point, (*self.polygons.names, *self._elsewhere)
        starts_here = kind is OrderCreated or (kind is DriverLocation and not has_no_position(fields))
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

    def _events_in_zone(self, kind: Any, fields: Fields) -> list[Content]:
        if not self._settings.snapshot or kind is OrderCancelled:
            return [convert_event(kind, fields)]
        if kind in (OrderDelivered, OrderFailed, OrderReleased):
            return [_status_of_row(kind, fields)]
        if kind is OrderPickedUp:
            # Such a row must not create the order, but its destination may still change.
            changes = {name: fields.get(name) for name in ("ts", "zone", "order_id", "dropoff", "promised_at")}
            changes["copy_number"] = fields.get("copy_number", 0)
            return [_status_of_row(kind, fields), convert(OrderUpdated, changes)]
        order = convert(OrderCreated, fields | {"snapshot": True})
        return [order] if kind in (OrderCreated, OrderUpdated) else [order, _status_of_row(kind, fields)]


def _status_of_row(kind: Any, fields: Fields) -> Content:
    own = {name: value for name, value in fields.items() if name not in _NOT_OF_THE_STATUS}
    event: Content = convert(kind, own | {"from_row": True})
    return event
