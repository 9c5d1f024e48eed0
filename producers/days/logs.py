"""A user's log as a day: its orders and shifts, without what its own dispatcher made of them."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from msgspec.structs import replace

from dispatcher.errors import BadRecord, UsageError
from dispatcher.events.control import Provenance
from dispatcher.events.inputs import (
    DriverEvent,
    DriverStatus,
    InputEvent,
    OrderCancelled,
    OrderCreated,
    OrderDelivered,
    OrderEvent,
    OrderReady,
    OrderUpdated,
)
from dispatcher.replay.reading import Logs, Place, describe_bad_line
from dispatcher.settings import Config, Settings, Sources
from dispatcher.settings.catalog import canonical_name
from dispatcher.settings.policies import POLICIES
from dispatcher.textfiles import display_name
from producers.days.assumptions import of_orders, without_couriers
from producers.days.borders import Borders, borders_of
from producers.days.day import Day, ScriptedOrder, Shift
from producers.days.fleet import make_fleet
from producers.days.shifts import shifts_of

MADE_UP_DRIVERS = "the drivers are made up"

_MOST_WARNINGS = 10
_TIMEOUTS = {"driver_timeout_s", "driver_lost_s", "overdue_s"}
# A header says how the city works. It never names a server, and its policy is what the simulation is there to vary.
# How progress and answers are known belongs to the log's own drivers, whom the simulated ones replace.
_RULES = set(Settings.__struct_fields__).difference(
    {"policy", "algorithm", "progress", "offer_timeout_s"}, *POLICIES.values()
)


def read_log(path: Path, sources: Sources, fleet_size: int | None = None, seed: int = 1) -> Day:
    return staffed(read_own_day(path, sources), fleet_size, seed)


def read_own_day(path: Path, sources: Sources) -> Day:
    """With the log's own drivers, who may be none."""
    name, skipped = display_name(path), _SkippedLines()
    logs = Logs([path], sources, skipped.add)
    events = sorted((event for step in logs.steps() for event in step.batch.events()), key=lambda event: event.ts)
    created = (event for event in events if isinstance(event, OrderCreated))
    header = logs.header
    logged = Sources().config(header.settings, header.zones)
    borders = borders_of(logs.config, logged, {event.zone for event in events}, created)
    orders = _orders(events, logs.config, borders)
    if not orders:
        raise UsageError(f"{name} holds no usable order_created event; `dispatcher-sim import` makes a log of a CSV")
    notes = [f"{name}: {skipped.count} unusable lines are left out."] if skipped.count else []
    if logs.state:
        notes.append("The orders and drivers in the log's opening snapshot are left out.")
    # An imported log's timeouts suit its sparse locations, and not the simulated drivers.
    rules = _RULES - _TIMEOUTS if header.imported else _RULES
    silences = Sources().config(header.settings) if header.imported else logs.config
    has_deliveries = any(isinstance(event, OrderDelivered) for event in events)
    day = Day(
        name=Path(name).name,
        log=path,
        orders=orders,
        shifts=sorted(_shifts(events, silences, borders), key=lambda shift: shift.starts_at),
        settings=_only(rules, header.settings),
        zone_settings={zone: _only(rules, values) for zone, values in header.zones.items()},
        borders=borders,
        notes=tuple(notes),
        actual=[event for event in events if isinstance(event, OrderEvent)] if has_deliveries else (),
    )
    stated = header.imported or Provenance()
    stated = replace(stated, assumptions=[*notes, *stated.assumptions])
    return replace(day, provenance=of_orders(day, stated))


def staffed(day: Day, fleet_size: int | None, seed: int) -> Day:
    """A city with no drivers gets a made-up fleet. With a `fleet_size`, one replaces all of the day's drivers."""
    shifts = list(day.shifts) if fleet_size is None else []
    zones = {shift.zone for shift in shifts}
    if not (unstaffed := [order for order in day.orders if order.created.zone not in zones]):
        return day
    fleet = make_fleet(unstaffed, fleet_size, seed)
    note = _fleet_note(fleet, is_chosen=fleet_size is not None, is_partial=bool(zones))
    # A fleet that the user chose misleads only beside the actual day.
    unknowns = [MADE_UP_DRIVERS] if day.actual or fleet_size is None else []
    stated = day.provenance if shifts else without_couriers(day.provenance)
    return replace(
        day,
        shifts=sorted(shifts + fleet, key=lambda shift: shift.starts_at),
        notes=(*day.notes, note),
        provenance=replace(stated, assumptions=[note, *stated.assumptions], unknowns=unknowns + stated.unknowns),
    )


class _SkippedLines:
    count = 0

    def add(self, error: BadRecord, place: Place) -> None:
        self.count += 1
        if self.count <= _MOST_WARNINGS:
            warnings.warn(describe_bad_line(error, place), stacklevel=1)


def _only(names: set[str], settings: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in settings.items() if canonical_name(name) in names}


def _orders(events: Iterable[InputEvent], config: Config, borders: Borders) -> list[ScriptedOrder]:
    orders: list[ScriptedOrder] = []
    latest: dict[tuple[str, str], int] = {}
    for told in events:
        if not isinstance(told, OrderCreated | OrderUpdated | OrderReady | OrderCancelled):
            continue
        zone = told.zone if told.zone in borders.cities else None
        event = replace(told, zone=borders.city_of(told.zone), copy_number=0)
        index = latest.get((event.zone, event.order_id))
        if not isinstance(event, OrderCreated):
            if index is not None:
                orders[index] = _changed(orders[index], event)
        elif index is None or event.ts - orders[index].created.ts > config.for_zone(told.zone).forget_order_s:
            latest[event.zone, event.order_id] = len(orders)
            orders.append(_scripted(event, zone))
        elif (cancellation := orders[index].cancellation) and event.ts > cancellation.ts:
            # An order that was restored is one order, placed when it was restored.
            orders[index] = _scripted(event, zone)
    return sorted(orders, key=lambda order: order.created.ts)


def _scripted(created: OrderCreated, zone: str | None) -> ScriptedOrder:
    return ScriptedOrder(created=created, ready_at=created.ready_at or math.floor(created.ts), zone=zone)


def _changed(order: ScriptedOrder, change: OrderUpdated | OrderReady | OrderCancelled) -> ScriptedOrder:
    if isinstance(change, OrderReady):
        return replace(order, ready_at=math.floor(change.ts))
    if isinstance(change, OrderCancelled):
        return replace(order, cancellation=order.cancellation or change)
    if change in order.updates:
        return order
    return replace(order, ready_at=change.ready_at or order.ready_at, updates=(*order.updates, change))


def _shifts(events: list[InputEvent], config: Config, borders: Borders) -> list[Shift]:
    by_driver: defaultdict[tuple[str, str], list[DriverEvent | DriverStatus]] = defaultdict(list)
    for event in events:
        if isinstance(event, DriverEvent | DriverStatus):
            city = borders.city_of(event.zone)
            by_driver[city, event.driver_id].append(event if city == event.zone else replace(event, zone=city))
    return [
        shift
        for (zone, _), own in by_driver.items()
        for shift in shifts_of(own, config.for_pool(zone).driver_lost_s, events[-1].ts)
    ]


def _fleet_note(fleet: list[Shift], is_chosen: bool, is_partial: bool) -> str:
    made = f"a made-up fleet of {len({(shift.zone, shift.driver_id) for shift in fleet})} common drivers"
    if is_chosen:
        return f"The day is worked by {made}, and by none from the log."
    if is_partial:
        return f"The zones that have no drivers in the log get {made}."
    return f"The log has no drivers, so the day is worked by {made}. --fleet N sets its size."
