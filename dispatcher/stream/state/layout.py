"""Which pools are in force. State is stored by pool, so the stored layout outranks the settings until `repartition`.

A zone that is known keeps its pool. A new one joins the pool that has the orders in its area, or else its neighbours'.
So borders within a pool are free to move, and one that would send an open order's events elsewhere is refused.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from msgspec.structs import replace

from dispatcher.errors import DispatcherError, UsageError
from dispatcher.events.inputs import DispatchPaused, DispatchResumed, OrderChange, OrderCreated
from dispatcher.feeds.districts import Zoning, mapped_zones, with_district_pools
from dispatcher.settings import Config, Settings
from dispatcher.stream.state.checkpoint import Layout
from dispatcher.zone.regrouping import Stored, read_pools, regrouped, with_common_floor
from dispatcher.zone.state import DriverState, OrderState

REMEDY = "stop every instance, and run `dispatcher repartition` with these settings"
_MOST_NAMED = 5

# A pause may name an order.
OrderInTransit = OrderCreated | OrderChange | DispatchPaused | DispatchResumed


class LayoutChanged(DispatcherError):
    """Another instance knows a zone that this one does not, so the stored layout must be read again."""


def in_force(config: Config, layout: Layout) -> Config:
    """`config` with the layout's pools. A zone that has left the map takes its pool's settings."""
    gone = set(layout.pools) - set(config.zones) - set(mapped_zones(config))
    present = {zone: layout.pools.get(zone, layout.default) for zone in {*config.zones, *layout.pools} - gone}
    config = replace(
        config.with_pools(dict(sorted(present.items()))), dispatch=replace(config.dispatch, pool=layout.default)
    )
    zones = dict(config.zones)
    for zone in sorted(gone):
        shared = config.for_pool(layout.pool_of(zone))
        values = {name: getattr(shared, name) for name in Settings.__struct_fields__}
        zones[zone] = replace(Settings(**values), pool=layout.pools[zone])
    return replace(config, zones=zones)


def joined(layouts: Sequence[Layout]) -> Layout:
    """Of all partitions. While instances are being replaced, some know more zones than others."""
    widest = max(layouts, key=lambda each: len(each.pools), default=Layout())
    pools = {zone: pool for each in (*layouts, widest) for zone, pool in each.pools.items()}
    drawn = tuple(sorted({zone for each in layouts for zone in each.drawn}))
    is_agreed = all(each.map_digest == widest.map_digest for each in layouts)
    return replace(widest, pools=pools, drawn=drawn, map_digest=widest.map_digest if is_agreed else "")


class Arrangement:
    """What the settings and the map ask for, beside what is stored."""

    def __init__(self, config: Config, stored: Layout) -> None:
        self._stated, self._config, self._stored = config, with_district_pools(config), stored
        self._drawn, default = mapped_zones(config), config.dispatch.pool
        listed = {zone for zone, each in self._config.zones.items() if each.pool != default}
        self._asked = Layout(
            default, {zone: self._config.for_zone(zone).pool for zone in sorted({*listed, *self._drawn})}
        )
        self._new = [zone for zone in self._asked.pools if zone not in stored.pools]
        self._orders, self._drivers = Zoning(config, "orders"), Zoning(config, "drivers")

    @property
    def needs_state(self) -> bool:
        """Whether `extended` and `problems` need the stored pools."""
        return bool(self._new) or self._with_map(self._stored) != self._stored

    def first(self) -> Layout:
        """Where there is no state yet."""
        return self._with_map(self._asked)

    def extended(self, pools: Mapping[str, Stored]) -> Layout:
        """The stored layout, with a pool for each new zone."""
        stored = self._stored
        # A zone whose orders and drivers are forgotten still has its route versions.
        homes = {name: name for name in pools if not stored.is_pool(name)}
        homes |= {each.name: name for name, pool in pools.items() for each in pool.pauses if each.scope == "zone"}
        orders_in, drivers_in = defaultdict[str, Counter[str]](Counter), defaultdict[str, Counter[str]](Counter)
        for pool, state in _contents(pools):
            homes[zone := pool.zone_of(state)] = pool.name
            if isinstance(state, OrderState):
                orders_in[self.redraw(zone, state)][pool.name] += state.order is not None
            elif zone not in self._drawn:
                drivers_in[self.redraw(zone, state)][pool.name] += 1
        chosen = dict(stored.pools)
        for zone in self._new:
            if name := homes.get(zone) or _commonest(orders_in[zone]):
                chosen[zone] = "" if name == zone and not stored.is_pool(name) else name
        for zone in (zone for zone in self._new if zone not in chosen):
            mates = Counter(chosen[mate] for mate in self._mates_of(zone) if mate in chosen)
            # With a default pool, a zone is on its own only by naming itself.
            alone = ("" if mates else self._asked.pools[zone]) or (zone if stored.default else "")
            chosen[zone] = _commonest(mates) or _commonest(drivers_in[zone]) or alone
        # A zone of a map that was never stored, which has left its name to the pool of its successors.
        gone = {zone for zone in chosen.values() if zone not in chosen and homes.get(zone) == zone}
        gone = gone if self._orders.is_by_map_alone else set()
        chosen |= dict.fromkeys(sorted(gone), stored.default)
        return self._with_map(replace(stored, pools=chosen, drawn=(*stored.drawn, *gone)))

    def wanted(self, present: Layout) -> Layout:
        """What `repartition` makes of the layout."""
        pools = {zone: self._config.for_zone(zone).pool for zone in present.pools} | self._asked.pools
        gone = set(present.drawn) - set(self._drawn) - set(self._stated.zones) if self._drawn else set()
        current = [zone for zone in pools if zone not in gone]
        pools |= self._keeping_their_names(present, current)
        wanted = Layout(self._asked.default, pools)
        for zone in gone:
            # It follows most of those with which it shared its pool.
            heirs = Counter(wanted.pool_of(each) for each in current if present.pool_of(each) == present.pool_of(zone))
            if heir := _commonest(heirs):
                pools[zone] = "" if heir == zone and not wanted.default else heir
            elif not wanted.default:
                pools[zone] = present.pools[zone]
        return self._with_map(replace(wanted, drawn=present.drawn))

    def problems(self, layout: Layout, pools: Mapping[str, Stored], *, is_running: bool) -> list[str]:
        """Why the service cannot start with that layout."""
        addressed, astray = set(map(layout.pool_of, self._orders.zones)), []
        for pool, state in _contents(pools):
            zone = pool.zone_of(state)
            if not (isinstance(state, OrderState) and state.order and self._follows_map(zone, self._orders)):
                continue
            target = layout.pool_of(self.redraw(zone, state))
            if target != pool.name and not _has_copy(pools.get(target), state):
                astray.append(f"{state.order_id!r} from {pool.name!r} to {target!r}")
            elif pool.name not in addressed and state.status != "presumed":
                return [f"no polygon is left of {zone!r}, which has open orders: keep one until they are over"]
        if astray:
            moved = f"the new map moves orders to another pool, where they could be given out again ({_some(astray)})"
            return [f"{moved}: {REMEDY}, or keep the borders between pools as they were"]
        if is_running and (pair := _moved_border(self._stored, layout)):
            border = f"the border between the pools {pair[0]!r} and {pair[1]!r} has moved"
            return [f"{border}, and another instance runs on the old map: stop every instance first"]
        return []

    def transit_problems(
        self,
        layout: Layout,
        events: Sequence[OrderInTransit],
        before: Mapping[str, Stored],
        after: Mapping[str, Stored],
    ) -> list[str]:
        """These events have their zones from the old map, so they may miss their orders under that layout."""
        created = [event for event in events if isinstance(event, OrderCreated)]
        held = {(name, key) for name, pool in before.items() for key, state in pool.orders.items() if state.order}
        held |= {(self._stored.pool_of(event.zone), event.order_id) for event in created}
        kept = {(name, key) for name, pool in after.items() for key, state in pool.orders.items() if state.order}
        for event in created:
            zone = event.zone
            zone = self._orders.zone_at(event.pickup, zone) if self._follows_map(zone, self._orders) else zone
            kept.add((layout.pool_of(zone), event.order_id))
        astray = {
            repr(event.order_id)
            for event in events
            if (self._stored.pool_of(event.zone), event.order_id) in held
            and (layout.pool_of(event.zone), event.order_id) not in kept
        }
        if not astray:
            return []
        problem = f"events of the orders {_some(sorted(astray))} are on their way to pools that are to lose them"
        return [f"{problem}: run the service on the former settings until it has read them, and try again"]

    def warnings(self, layout: Layout) -> list[str]:
        wanted = self.wanted(layout)
        differing = [
            f"{zone!r} is in {layout.pool_of(zone)!r}, not in {wanted.pool_of(zone)!r}"
            for zone in layout.pools
            if layout.pool_of(zone) != wanted.pool_of(zone)
        ]
        if layout.default != wanted.default:
            differing.insert(0, f"`pool` is {layout.default!r}, not {wanted.default!r}")
        if not differing:
            return []
        return [f"the stored layout of pools stays in force ({_some(differing)}): to change it, {REMEDY}"]

    def redraw(self, zone: str, state: OrderState | DriverState) -> str:
        """The zone that the map now gives an order or a driver of that zone."""
        if isinstance(state, DriverState):
            return self._drivers.zone_at(state.position, zone) if self._follows_map(zone, self._drivers) else zone
        # An edit of the pickup does not move an order, unless a table's row repeats it.
        if (order := state.stated) is None or ("pickup" in state.edited_at and not self._orders.has_rows):
            return zone
        return self._orders.zone_at(order.pickup, zone) if self._follows_map(zone, self._orders) else zone

    def _follows_map(self, zone: str, zoning: Zoning) -> bool:
        return zoning.is_by_map_alone or (bool(zoning.zones) and (zone in self._drawn or zone in self._stored.drawn))

    def _mates_of(self, zone: str) -> list[str]:
        return [each for each in self._asked.pools if self._asked.pool_of(each) == self._asked.pool_of(zone)]

    def _keeping_their_names(self, present: Layout, current: list[str]) -> dict[str, str]:
        """A pool that the map alone makes keeps its name if it stays whole, and no other is to have that name."""
        asked, members = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
        for zone in current:
            asked[self._asked.pool_of(zone)].add(zone)
            members[present.pool_of(zone)].add(zone)
        return {
            zone: present.pools[zone]
            for name, zones in members.items()
            if asked.get(name, zones) == zones == asked[self._asked.pool_of(min(zones))]
            and all(zone in self._drawn and not self._stated.for_zone(zone).pool for zone in zones)
            for zone in zones
        }

    def _with_map(self, layout: Layout) -> Layout:
        groups = defaultdict(set)
        for zone in self._orders.zones:
            groups[layout.pool_of(zone)].add(zone)
        found = {name: self._orders.footprint(zones) for name, zones in sorted(groups.items())}
        footprints = {name: footprint for name, footprint in found.items() if footprint}
        drawn = tuple(sorted({*layout.drawn, *self._drawn}))
        return replace(layout, drawn=drawn, footprints=footprints, map_digest=self._orders.digest)


def rearranged(
    config: Config, stored: Layout, records: Mapping[bytes, bytes], in_transit: Sequence[OrderInTransit] = ()
) -> tuple[Layout, dict[bytes, bytes]]:
    """What `repartition` makes of the layout and of the records of all pools."""
    arrangement = Arrangement(config, stored)
    if stored == arrangement.first() == Layout():
        return stored, dict(records)
    before = read_pools(records)
    layout = arrangement.wanted(present := arrangement.extended(before))
    moved = regrouped(records, in_force(config, layout), arrangement.redraw)
    after = read_pools(moved)
    # The next start takes this map for checked.
    problems = arrangement.problems(layout, after, is_running=False)
    if problems := problems or arrangement.transit_problems(layout, in_transit, before, after):
        raise UsageError(problems[0])
    return layout, with_common_floor(moved, before.values()) if arrangement.warnings(present) else moved


def _contents(pools: Mapping[str, Stored]) -> Iterator[tuple[Stored, OrderState | DriverState]]:
    for pool in pools.values():
        yield from ((pool, state) for state in pool.orders.values())
        yield from ((pool, each.state) for each in pool.drivers.values() if isinstance(each.state, DriverState))


def _has_copy(pool: Stored | None, state: OrderState) -> bool:
    """Whether an earlier map has already sent the order there. Another pool may also use its id for another order."""
    twin = pool.orders.get(state.order_id) if pool else None
    order = state.stated or state.details
    return twin is not None and twin.status != "unseen" and (twin.stated or order).pickup == order.pickup


def _moved_border(old: Layout, new: Layout) -> tuple[str, str] | None:
    """Two pools, next to each other, of which one may have gained what the other has lost."""
    before, now = old.footprints, new.footprints
    changed = sorted(name for name in {*before, *now} if before.get(name) != now.get(name))
    for pair in combinations(changed, 2):
        here, there = (now.get(name) or before[name] for name in pair)
        do_touch = here[0] <= there[2] and there[0] <= here[2] and here[1] <= there[3] and there[1] <= here[3]
        if do_touch and before.keys() & pair and now.keys() & pair:
            return pair
    return None


def _commonest(counts: Counter[str]) -> str:
    return max(sorted(name for name in +counts if name), key=counts.__getitem__, default="")


def _some(items: list[str]) -> str:
    return "; ".join(items[:_MOST_NAMED]) + f"; and {len(items) - _MOST_NAMED} more" * (len(items) > _MOST_NAMED)
