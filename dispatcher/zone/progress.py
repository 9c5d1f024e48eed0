"""The kinds of progress: what the rest of the pool asks, whether stops pass by the plan or by evidence."""

from typing import Protocol

from dispatcher.engine.fixes.stays import GAP_S
from dispatcher.events.inputs import DriverEvent, DriverLocation
from dispatcher.planning.matrix import RoadTimes
from dispatcher.zone import actions, chances, learning, stops, timeouts
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.reports import read_reports, take_at_its_word
from dispatcher.zone.state import DriverState, OrderState, PoolState
from dispatcher.zone.troubles import watch_feed

# A backlog is read once it has this many records for each driver, so that the state stays small.
_MOST_UNREAD = 32


class Progress(Protocol):
    def take_report(self, pool: PoolState, driver: DriverState, event: DriverEvent, arrival: float | None) -> None: ...

    def catch_up(self, close: Lifecycle, driver: DriverState, ts: float, *, has_signed_off: bool = False) -> None:
        """Completes the stops that were made before a change at `ts`."""

    def follow(self, close: Lifecycle) -> None:
        """Completes the stops that were made before the close."""

    def drivers_to_time(self, close: Lifecycle) -> list[DriverState]: ...

    def review(self, close: Lifecycle, roads: RoadTimes | None) -> None:
        """Retimes the routes, and releases what cannot stay in them."""

    def may_have_food(self, pool: PoolState, driver: DriverState, state: OrderState, until: float) -> bool: ...


class Planned:
    """Drivers keep to their routes unless they say otherwise, and every fix is believed."""

    def take_report(self, pool: PoolState, driver: DriverState, event: DriverEvent, arrival: float | None) -> None:
        pool.changed_drivers.add(driver.driver_id)
        if type(event) is DriverLocation:
            take_at_its_word(driver, event, has_zones=pool.has_zones)
        elif event.ts > driver.offline_at and event.ts not in driver.inbox:
            driver.inbox += (event.ts,)
            pool.drivers_with_mail.add(driver.driver_id)

    def catch_up(self, close: Lifecycle, driver: DriverState, ts: float, *, has_signed_off: bool = False) -> None:
        if has_signed_off:
            driver.offline_at = ts
        # A driver who stays on must not lose a stop that is still ahead, unless a route says so.
        timeouts.pass_planned_stops(close, driver, ts if has_signed_off else min(ts, close.now))

    def follow(self, close: Lifecycle) -> None:
        timeouts.follow_plans(close)

    def drivers_to_time(self, close: Lifecycle) -> list[DriverState]:
        return [driver for key in sorted(close.rerouted) if (driver := close.pool.drivers[key]).route]

    def review(self, close: Lifecycle, roads: RoadTimes | None) -> None:
        pass

    def may_have_food(self, pool: PoolState, driver: DriverState, state: OrderState, until: float) -> bool:
        return state.status == "on_board"


class Tracked:
    """Under `observed` and `reported`, which differ only in whether positions may complete a stop."""

    def take_report(self, pool: PoolState, driver: DriverState, event: DriverEvent, arrival: float | None) -> None:
        # With no arrival, only the close can say what time it is.
        if arrival is not None and len(pool.fleet.unread) >= _MOST_UNREAD * (len(pool.drivers) + 8):
            learning.note_localities(pool)
            read_reports(pool, arrival)
        pool.fleet.post(event, arrival)

    def catch_up(self, close: Lifecycle, driver: DriverState, ts: float, *, has_signed_off: bool = False) -> None:
        if has_signed_off and driver.stops:
            stops.review_stops(close, driver, None if driver.is_online else ts)

    def follow(self, close: Lifecycle) -> None:
        watch_feed(close)
        for driver in close.pool.busy_drivers():
            stops.review_stops(close, driver)

    def drivers_to_time(self, close: Lifecycle) -> list[DriverState]:
        return [driver for driver in close.pool.busy_drivers() if driver.route]

    def review(self, close: Lifecycle, roads: RoadTimes | None) -> None:
        # In a gap, the last times stand for as long as they can be true.
        now, drivers = close.now, self.drivers_to_time(close)
        close.retime([each for each in drivers if now - each.fix_at <= GAP_S or each.route[0].at < now], roads)
        close.pool.changed_drivers |= close.pool.busy
        actions.review_orders(close, roads)

    def may_have_food(self, pool: PoolState, driver: DriverState, state: OrderState, until: float) -> bool:
        return chances.may_have_food(pool, driver, state, until)


_PLANNED, _TRACKED = Planned(), Tracked()


def progress_of(pool: PoolState) -> Progress:
    return _TRACKED if pool.is_tracked else _PLANNED
