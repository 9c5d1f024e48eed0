"""Moving stored state: merging zones that now share their drivers, and splitting those that no longer do.

An order goes to its zone's pool, and a driver with their orders. Nothing is dropped but copies, and what cannot be kept
whole is refused.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from math import inf

from msgspec.structs import replace

from dispatcher.errors import DispatcherError, NewerFormat, UsageError
from dispatcher.events.inputs import DriverLocation
from dispatcher.settings import Config
from dispatcher.zone import changelog
from dispatcher.zone.changelog import Record
from dispatcher.zone.emptied import FORGOTTEN
from dispatcher.zone.state import (
    NOT_YET,
    NOWHERE,
    Demand,
    DriverState,
    Kitchen,
    OrderState,
    Pause,
    PoolHeader,
    PoolState,
    SentAlert,
)

# The zone in which the map now puts an order or a driver of that zone.
Redraw = Callable[[str, OrderState | DriverState], str]

_MOST_NAMED = 5


def is_misplaced(pool: PoolState, config: Config) -> bool:
    zones = {each.zone or pool.name for states in (pool.orders, pool.drivers) for each in states.values()}
    zones |= {pause.name for pause in pool.pauses.values() if pause.scope == "zone"}
    if not zones:
        return pool.name != FORGOTTEN and _heir(pool.name, config) != pool.name
    return any(config.pool_of(zone) != pool.name for zone in zones)


def _heir(name: str, config: Config) -> str:
    """The pool that takes what is left of an empty one."""
    return name if config.pool_of(name) == name or config.for_pool(name).pool == name else config.pool_of(name)


@dataclass
class Stored:
    """One pool's records, with each driver's unread ones beside them."""

    name: str
    header: PoolHeader = field(default_factory=PoolHeader)
    orders: dict[str, OrderState] = field(default_factory=dict)
    drivers: dict[str, Record] = field(default_factory=dict)
    kitchens: list[Kitchen] = field(default_factory=list)
    pauses: list[Pause] = field(default_factory=list)
    alerts: list[SentAlert] = field(default_factory=list)
    # Its records do not open, so nothing is known of what it holds.
    is_damaged: bool = False

    def zone_of(self, state: OrderState | DriverState) -> str:
        return state.zone or self.name


def read_pools(records: Mapping[bytes, bytes]) -> dict[str, Stored]:
    """As in the service, a damaged pool does not stand in the way of the others."""
    by_pool: defaultdict[str, dict[bytes, bytes]] = defaultdict(dict)
    for key, value in records.items():
        by_pool[changelog.pool_of_key(key)][key] = value
    return {name: _read_pool(name, saved) for name, saved in by_pool.items() if name != FORGOTTEN}


def _read_pool(name: str, saved: Mapping[bytes, bytes]) -> Stored:
    pool, fixes = Stored(name), {}
    try:
        records = changelog.read_records(saved)
    except NewerFormat:
        raise
    except DispatcherError:
        return Stored(name, is_damaged=True)
    for record in records:
        if isinstance(state := record.state, OrderState):
            pool.orders[record.key] = state
        elif isinstance(state, DriverState):
            pool.drivers[record.key] = record
        elif isinstance(state, Kitchen):
            pool.kitchens.append(state)
        elif isinstance(state, Pause):
            pool.pauses.append(state)
        elif isinstance(state, SentAlert):
            pool.alerts.append(state)
        elif isinstance(state, PoolHeader):
            pool.header = state
        else:
            fixes[int(record.key)] = state
    for report in (report for first in sorted(fixes) for report in fixes[first]):
        if (driver := pool.drivers.get(report[0].driver_id)) is None:
            return Stored(name, is_damaged=True)
        pool.drivers[driver.key] = driver._replace(reports=[*driver.reports, report])
    return pool


def regrouped(
    records: Mapping[bytes, bytes], config: Config, redraw: Redraw = lambda zone, _: zone
) -> dict[bytes, bytes]:
    """The records as `config` groups the zones. Those of pools that neither give nor get anything stay as they are."""
    shares: defaultdict[str, list[Stored]] = defaultdict(list)
    pools, touched = read_pools(records), set()
    for name, pool in sorted(pools.items()):
        for target, share in _split(pool, config, redraw).items():
            shares[target].append(share)
            touched |= {name, target} if target != name else set()
    sealed = {changelog.pool_of_key(key) for key in records if changelog.is_input_key(key)}
    if stuck := touched & (sealed | {name for name, pool in pools.items() if pool.is_damaged}):
        raise UsageError(f"{min(stuck)!r} is set aside, and cannot be moved until its state has been restored")
    result = {key: value for key, value in records.items() if changelog.pool_of_key(key) not in touched}
    for target in sorted(touched & shares.keys()):
        merged = PoolState(target, config.for_pool(target))
        changelog.load(merged, _merged(target, shares[target]))
        result |= {key: value for key, value in changelog.all_records(merged) if value}
    return result


def with_common_floor(records: Mapping[bytes, bytes], pools: Iterable[Stored]) -> dict[bytes, bytes]:
    """A zone that leaves its pool with no order and no driver gets no state, and yet its versions must go on."""
    key, _ = changelog.header_record(FORGOTTEN, PoolHeader())
    former = changelog.read_record(key, records[key]).state if key in records else None
    floor = former.version_floor if isinstance(former, PoolHeader) else 0
    for pool in pools:
        floor = max(
            [floor, pool.header.version_floor, *(_driver(each).route_version for each in pool.drivers.values())]
        )
    return {**records, **dict([changelog.header_record(FORGOTTEN, PoolHeader(version_floor=floor))] if floor else [])}


def shared_order_ids(pools: Iterable[Stored], config: Config) -> list[str]:
    """A sentence for each pool whose zones use one id for different orders."""
    known: dict[tuple[str, str], tuple[str, OrderState]] = {}
    shared = defaultdict(list)
    for pool in pools:
        for state in (each for each in pool.orders.values() if each.status != "unseen"):
            target = config.pool_of(zone := pool.zone_of(state))
            other_zone, other = known.setdefault((target, state.order_id), (zone, state))
            if other is not state and not _are_copies(state, other):
                shared[target].append(f"{state.order_id!r} in {other_zone!r} and {zone!r}")
    return [describe_shared_ids(target, ids) for target, ids in sorted(shared.items())]


def describe_shared_ids(target: str, ids: list[str]) -> str:
    more = f" and {len(ids) - _MOST_NAMED} more" if len(ids) > _MOST_NAMED else ""
    return (
        f"order ids must be unique in the pool {target!r}, and its zones share {', '.join(ids[:_MOST_NAMED])}{more}:"
        " have the producers put the zone into the id, and wait until these orders are forgotten (forget_order_s)"
    )


def _are_copies(first: OrderState, second: OrderState) -> bool:
    """One order, that a redrawn map put into two zones. At most one of them may still be open."""
    is_one = first.created_at == second.created_at and first.digest == second.digest
    return is_one and "finished" in (first.status, second.status)


def _split(pool: Stored, config: Config, redraw: Redraw) -> dict[str, Stored]:
    """Every order and driver gets their zone written in, as their new pool may have another name."""
    shares: dict[str, Stored] = {}

    def share_for(zone: str) -> Stored:
        target = config.pool_of(zone)
        common = [pause for pause in pool.pauses if pause.scope != "zone"]
        share = Stored(pool.name, replace(pool.header), kitchens=pool.kitchens, pauses=common, alerts=pool.alerts)
        return shares.setdefault(target, share)

    def zone_now(state: OrderState | DriverState) -> str:
        redrawn = redraw(zone := pool.zone_of(state), state)
        return zone if config.pool_of(redrawn) == config.pool_of(zone) else redrawn

    for state in pool.orders.values():
        state.zone = zone_now(state)
        state.order = state.order and replace(state.order, zone=state.zone)
        state.returning = state.returning and replace(state.returning, zone=state.zone)
        if state.ending and state.ending.order:
            state.ending = replace(state.ending, order=replace(state.ending.order, zone=state.zone))
        state.inbox = tuple(replace(each, zone=state.zone) for each in state.inbox)
        share_for(state.zone).orders[state.order_id] = state
    for key, record in pool.drivers.items():
        driver = _driver(record)
        driver.zone = zone_now(driver)
        if zones := {stop.order_id: pool.zone_of(pool.orders[stop.order_id]) for stop in driver.stops}:
            targets = sorted(set(map(config.pool_of, zones.values())))
            if len(targets) > 1:
                raise UsageError(
                    f"the driver {key!r} has orders for {targets[0]!r} and for {targets[1]!r}, which are to share no"
                    " drivers: run on with the present pools, and split them when such routes are over"
                )
            driver.zone = driver.zone if config.pool_of(driver.zone) == targets[0] else min(zones.values())
            driver.route = tuple(replace(stop, zone=zones[stop.order_id]) for stop in driver.route)
            driver.unconfirmed = tuple(replace(stop, zone=zones[stop.order_id]) for stop in driver.unconfirmed)
        # Once read, a fix gives the driver its zone, which must be one of their pool.
        home = config.pool_of(driver.zone)
        reports = [
            (event if config.pool_of(event.zone) == home else replace(event, zone=driver.zone), arrival)
            for event, arrival in record.reports
        ]
        share_for(driver.zone).drivers[key] = record._replace(reports=reports)
    for pause in (each for each in pool.pauses if each.scope == "zone"):
        share_for(pause.name).pauses.append(pause)
    if not shares:
        return {_heir(pool.name, config): pool}
    for share in shares.values():
        # Those who went elsewhere may ride back.
        others = (_driver(record).route_version for key, record in pool.drivers.items() if key not in share.drivers)
        share.header.version_floor = max([share.header.version_floor, *others])
    return shares


def _merged(target: str, shares: list[Stored]) -> list[Record]:
    orders, twins, shared = dict[str, OrderState](), defaultdict[str, list[Record]](list), []
    for share in shares:
        for key, state in share.orders.items():
            other = orders.setdefault(key, state)
            if "unseen" not in (state.status, other.status) and other is not state and not _are_copies(state, other):
                shared.append(f"{key!r} in {other.zone!r} and {state.zone!r}")
            # Events with no zone of their own were sent to all zones, so an unseen order has nothing new.
            orders[key] = max(other, state, key=lambda each: (each.status != "unseen", each.status != "finished"))
        for key, record in share.drivers.items():
            twins[key].append(record)
    if shared:
        raise UsageError(describe_shared_ids(target, shared))
    drivers = [_one_driver(records) for records in twins.values()]
    for record in drivers:
        floors = [share.header.version_floor for share in shares if record.key not in share.drivers]
        _driver(record).route_version = max([_driver(record).route_version, *floors])
    kitchens = sorted((each for share in shares for each in share.kitchens), key=lambda each: each.heard_at)
    pauses = sorted((each for share in shares for each in share.pauses), key=lambda each: each.ts)
    return [
        Record(target, "", _one_header(target, shares)),
        *(Record(target, key, state) for key, state in orders.items()),
        *drivers,
        *(Record(target, kitchen.restaurant_id, kitchen) for kitchen in kitchens),
        *(Record(target, pause.key, pause) for pause in pauses),
        *(Record(target, alert.alert_id, alert) for share in shares for alert in share.alerts),
    ]


def _driver(record: Record) -> DriverState:
    assert isinstance(record.state, DriverState)
    return record.state


def _last_seen(record: Record) -> float:
    unread = (arrival or inf for event, arrival in record.reports if type(event) is DriverLocation)
    return max([_driver(record).seen_at, *unread])


def _one_driver(twins: list[Record]) -> Record:
    """The pool that saw them last knows where they are. A sign-off elsewhere only said that they had left there."""
    newest, *older = sorted(twins, key=_last_seen, reverse=True)
    # A first fix that is still unread may not be believed, and a route needs a position.
    base, *others = sorted((newest, *older), key=lambda each: _driver(each).position == NOWHERE)
    driver, states = _driver(base), [_driver(each) for each in (base, *others)]
    for other in states[1:]:
        driver.statuses = tuple(sorted((*driver.statuses, *other.statuses), key=lambda status: status.ts))
        for trait, ts in other.stated_at.items():
            if ts > driver.stated_at.get(trait, NOT_YET):
                driver.stated_at[trait] = ts
                setattr(driver, trait, getattr(other, trait))
    versions = Counter(each.route_version for each in states if each.route_version)
    # Their app shows one route, and may have seen one version twice.
    is_unclear = versions.total() > 1 and any(each.stops for each in states)
    driver.is_route_unsent = is_unclear or any(each.is_route_unsent for each in states)
    driver.route_version = max(versions, default=0)
    if any(other.stops for other in states[1:]):
        in_turn = sorted(states, key=_has_food, reverse=True)
        route = tuple(stop for each in in_turn for stop in each.route)
        if route[:1] != driver.route[:1]:
            driver.pinned_stops, driver.served_s, driver.approach, driver.leg_from = 0, 0, None, None
            # They were not on the way there, as far as this pool knew.
            driver.sets_out_at = max(driver.sets_out_at, driver.seen_at)
        driver.route, driver.unconfirmed = route, tuple(stop for each in in_turn for stop in each.unconfirmed)
    earlier = [report for each in older for report in each.reports if type(report[0]) is DriverLocation]
    return base._replace(reports=[*earlier, *newest.reports])


def _has_food(driver: DriverState) -> bool:
    kinds = [stop.kind for stop in driver.route]
    return kinds.count("dropoff") > kinds.count("pickup")


def _one_header(target: str, shares: list[Stored]) -> PoolHeader:
    """What the busiest has learned stands for all, until each zone has shown how it differs."""
    headers = [share.header for share in sorted(shares, key=lambda share: len(share.orders), reverse=True)]
    if len(kinds := {each.is_geographic for each in headers} - {None}) > 1:
        raise UsageError(f"the zones of the pool {target!r} use both kinds of point, lat, lon and x, y")
    inflows = [each.inflow for each in headers if each.inflow]
    inflow = inflows and Demand(
        max(each.at for each in inflows), sum(each.quick for each in inflows), sum(each.slow for each in inflows)
    )
    return replace(
        headers[0],
        closed_at=max(each.closed_at for each in headers),
        is_geographic=next(iter(kinds), None),
        version_floor=max(each.version_floor for each in headers),
        demand={name: spot for each in reversed(headers) for name, spot in each.demand.items()},
        zones={zone: table for each in reversed(headers) for zone, table in each.zones.items()},
        inflow=inflow or None,
    )
