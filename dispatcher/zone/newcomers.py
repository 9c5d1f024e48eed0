"""Who will be on offer at the next close, by the records that wait for it. Nothing here changes the pool."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import attrgetter

from msgspec import UNSET
from msgspec.structs import replace

from dispatcher.events.inputs import TRAITS, DriverEvent, DriverLocation, DriverStatus
from dispatcher.planning.model import Order
from dispatcher.zone.fleet import has_traits
from dispatcher.zone.state import NOT_YET, DriverState, PoolState


def expected_drivers(pool: PoolState) -> list[DriverState]:
    """Those who were on offer keep their believed position, since an unread fix may be a wild one."""
    drivers = {driver.driver_id: driver for driver in pool.drivers_on_offer(pool.now)}
    news = _unread_of(pool, pool.drivers.keys() - drivers.keys())
    newcomers = [_as_told(pool, pool.drivers[key], events) for key, events in sorted(news.items())]
    return [*drivers.values(), *pool.drivers_on_offer(pool.now, newcomers)]


def stand_in(order: Order) -> DriverState:
    """For whoever will fetch a pre-order."""
    return DriverState(driver_id="any", position=order.pickup, skills=order.skills, capacity=order.size)


def brought_up_to_date(pool: PoolState, drivers: Sequence[DriverState]) -> list[DriverState]:
    """Copies, of those who have not signed off or paused since."""
    news = _unread_of(pool, {driver.driver_id for driver in drivers})
    told = [_as_told(pool, driver, news.get(driver.driver_id, ())) for driver in drivers]
    for driver, before in zip(told, drivers, strict=True):
        driver.position = before.position
    return [driver for driver in told if driver.is_online and not driver.paused]


def _unread_of(pool: PoolState, driver_ids: set[str]) -> dict[str, list[DriverEvent | DriverStatus]]:
    news = defaultdict[str, list[DriverEvent | DriverStatus]](list)
    if driver_ids:
        for event in [event for event, _ in pool.fleet.unread if event.driver_id in driver_ids]:
            news[event.driver_id].append(event)
        for driver_id in driver_ids & pool.drivers_with_mail:
            news[driver_id] += pool.drivers[driver_id].statuses
    return news


def _as_told(pool: PoolState, driver: DriverState, events: Iterable[DriverEvent | DriverStatus]) -> DriverState:
    told = replace(driver)
    if not pool.is_tracked:
        told.offline_at = max((driver.offline_at, *driver.inbox))
    for event in sorted(events, key=attrgetter("ts")):
        if not isinstance(event, DriverLocation | DriverStatus):
            told.offline_at = max(told.offline_at, event.ts)
            continue
        if isinstance(event, DriverLocation) and event.ts >= told.stamped_at:
            told.position, told.stamped_at, told.seen_at = event.position, event.ts, pool.now
            told.standing_since = pool.now if told.standing_since == NOT_YET else told.standing_since
        for trait in TRAITS if has_traits(event) else ():
            if (value := getattr(event, trait)) is not UNSET and event.ts >= driver.stated_at.get(trait, NOT_YET):
                setattr(told, trait, value)
    return told
