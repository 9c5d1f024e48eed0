"""Each driver's status. Who is on offer is asked of the dispatcher's own rule, so the two cannot disagree."""

from msgspec.structs import replace

from dispatcher.board.store import PoolCopy
from dispatcher.events.inputs import DriverLocation
from dispatcher.settings import Settings
from dispatcher.zone.fleet import Fleet
from dispatcher.zone.state import UNCOLLECTED, DriverState, PoolState


def driver_statuses(pool: PoolCopy, settings: Settings, now: int) -> dict[str, str]:
    # The default of `progress` differs between commands, so the records say whether the pool is tracked.
    state = PoolState(pool.name, replace(settings, progress="observed" if pool.phones else "planned"))
    state.header, state.drivers = pool.header, pool.drivers
    for driver_id, phone in pool.phones.items():
        state.fleet.enrol(driver_id, phone)
    holders = {each.handover.holder_id for each in pool.orders.values() if each.handover and each.status in UNCOLLECTED}
    on_offer = {driver.driver_id for driver in state.drivers_on_offer(now)}
    return {
        driver_id: "holding"
        if driver_id in holders and driver.is_online and not driver.stops
        else _status(pool, state.fleet, driver, now, is_on_offer=driver_id in on_offer)
        for driver_id, driver in pool.drivers.items()
    }


def _status(pool: PoolCopy, fleet: Fleet, driver: DriverState, now: int, *, is_on_offer: bool) -> str:
    if driver.stops:
        return "busy"
    if unread := pool.unread(driver.driver_id):
        is_online, silent_s = isinstance(unread[-1][0], DriverLocation), 0.0
    else:
        is_online, silent_s = driver.is_online, now - driver.last_heard_at
    if is_online and is_on_offer:
        return "idle"
    if not is_online or silent_s >= fleet.lost_s(driver.driver_id):
        return "offline"
    if driver.paused:
        return "paused"
    if driver.benched_until > now and silent_s < fleet.timeout_s(driver.driver_id):
        return "cooling_off"
    return "idle" if unread else "silent"
