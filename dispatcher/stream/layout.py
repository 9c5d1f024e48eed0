"""Which pools are in force. State is stored by pool, so the stored layout outranks the settings until `repartition`.

A zone that is known keeps its pool. A new one joins the pool that has the orders in its area, or else its neighbours'.
So borders within a pool are free to move, and one that would send an open order's events elsewhere is refused.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from msgspec.structs import replace

from dispatcher.errors import DispatcherError
from dispatcher.feeds.districts import drawn_zones, maps_of, polygons_of, with_district_pools
from dispatcher.geometry import Point
from dispatcher.settings import Config, Settings
from dispatcher.stream.state.checkpoint import Layout
from dispatcher.zone.regrouping import Stored
from dispatcher.zone.state import DriverState, OrderState

REMEDY = "stop every instance, and run `dispatcher repartition` with these settings"
_MOST_NAMED = 5


class LayoutChanged(DispatcherError):
    """Another instance knows a zone that this one does not, so the stored layout must be read again."""


def in_force(config: Config, layout: Layout) -> Config:
    """`config` with the layout's pools. A zone that has left the map takes its pool's settings."""
    gone = set(layout.pools) - set(config.zones) - set(drawn_zones(config))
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
    return replace(widest, pools=pools, drawn=tuple(sorted({zone for each in layouts for zone in each.drawn})))


class Arrangement:
    """What the settings and the map ask for, beside what is stored."""

    def __init__(self, config: Config, stored: Layout) -> None:
        self._stated, self._config, self._stored = config, with_district_pools(config), stored
        self._drawn, default = drawn_zones(config), config.dispatch.pool
        listed = {zone for zone, each in self._config.zones.items() if each.pool != default}
        self._wanted = Layout(
            default, {zone: self._config.for_zone(zone).pool for zone in sorted({*listed, *self._drawn})}
        )
        self._new = [zone for zone in self._wanted.pools if zone not in stored.pools]
        feeds = [feed for feed in config.feeds if feed.kind == "orders"]
        # A zone that a record states does not depend on the map.
        by_map = [feed for feed in feeds if feed.zones_file and "zone" not in feed.fields]
        self._order_maps = list(filter(None, map(polygons_of, by_map)))
        self._is_all_by_map, self._has_rows = by_map == feeds, any(feed.snapshot for feed in by_map)

    @property
    def needs_state(self) -> bool:
        """Whether `extended` and `problems` need the stored pools."""
        return bool(self._new) or self._completed(self._stored) != self._stored

    def wanted(self, present: Layout) -> Layout:
        """What `repartition` makes of the layout. A pool that the map alone makes keeps its name if it stays whole."""
        pools = {zone: self._config.for_zone(zone).pool for zone in present.pools} | self._wanted.pools
        gone = set(present.drawn) - set(self._drawn) - set(self._stated.zones)
        current = [zone for zone in pools if zone not in gone]
        groups, names = defaultdict(list), {self._wanted.pool_of(zone) for zone in current}
        for zone in (zone for zone in self._drawn if not self._stated.for_zone(zone).pool):
            groups[self._wanted.pool_of(zone)].append(zone)
        for derived, group in groups.items():
            name = present.pool_of(group[0])
            if {zone for zone in current if present.pool_of(zone) == name} == set(group) and name not in names - {
                derived
            }:
                pools |= {zone: present.pools[zone] for zone in group}
        wanted = Layout(self._wanted.default, pools, present.drawn)
        for zone in gone:
            heirs = Counter(wanted.pool_of(each) for each in current if present.pool_of(each) == present.pool_of(zone))
            pools[zone] = "" if (heir := max(sorted(heirs), key=heirs.__getitem__, default=zone)) == zone else heir
        return self._completed(wanted)

    def first(self) -> Layout:
        """Where there is no state yet."""
        return self._completed(self._wanted)

    def extended(self, pools: Mapping[str, Stored]) -> Layout:
        """The stored layout, with a pool for each new zone."""
        found: dict[str, str] = {}
        in_area: defaultdict[str, Counter[str]] = defaultdict(Counter)
        near: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for pool, state, point in _contents(pools):
            zone = pool.zone_of(state)
            found[zone] = pool.name
            if isinstance(state, OrderState) and self._is_by_map(state):
                in_area[self.redraw(zone, point)][pool.name] += point is not None
            elif zone not in self._drawn:
                near[self.redraw(zone, point)][pool.name] += 1
        chosen = dict(self._stored.pools)
        for zone in self._new:
            if name := found.get(zone) or _commonest(in_area[zone]):
                chosen[zone] = "" if name == zone and not self._stored.is_pool(name) else name
        for zone in (zone for zone in self._new if zone not in chosen):
            mates = Counter(chosen[mate] for mate in self._mates_of(zone) if mate in chosen)
            lone = "" if mates else self._wanted.pools[zone]
            chosen[zone] = (
                _commonest(mates) or _commonest(near[zone]) or (zone if self._stored.default and not lone else lone)
            )
        # A zone of a map that was never stored.
        gone = {zone for zone, name in found.items() if zone not in chosen and name in chosen.values()}
        chosen |= dict.fromkeys(gone, self._stored.default)
        return self._completed(replace(self._stored, pools=chosen, drawn=(*self._stored.drawn, *gone)))

    def problems(self, layout: Layout, pools: Mapping[str, Stored], *, is_running: bool) -> list[str]:
        addressed, astray = set(map(layout.pool_of, self._drawn)), []
        for pool, state, point in _contents(pools):
            zone = pool.zone_of(state)
            if isinstance(state, OrderState) and point and self._is_by_map(state) and self._follows_map(zone):
                target = layout.pool_of(self.redraw(zone, point))
                twin = pools[target].orders.get(state.order_id) if target in pools else None
                if target != pool.name and (twin is None or twin.status == "unseen"):
                    astray.append(f"{state.order_id!r} from {pool.name!r} to {target!r}")
                elif pool.name not in addressed and zone in layout.drawn and state.status != "presumed":
                    return [f"no polygon is left of {zone!r}, which has open orders: keep one until they are over"]
        if astray:
            moved = f"the new map moves orders to another pool, where they could be given out again ({_some(astray)})"
            return [f"{moved}: {REMEDY}, or keep the borders between pools as they were"]
        before = self._stored.footprints
        changed = [(name, now) for name, now in layout.footprints.items() if before.get(name, now) != now]
        for (first, here), (second, there) in combinations(changed, 2) if is_running else ():
            if here[0] <= there[2] and there[0] <= here[2] and here[1] <= there[3] and there[1] <= here[3]:
                border = f"the border between the pools {first!r} and {second!r} has moved"
                return [f"{border}, and another instance runs on the old map: stop every instance first"]
        return []

    def warnings(self, layout: Layout) -> list[str]:
        wanted = self.wanted(layout)
        differing = [
            f"{zone!r} is in {layout.pool_of(zone)!r}, not in {wanted.pool_of(zone)!r}"
            for zone in layout.pools
            if layout.pool_of(zone) != wanted.pool_of(zone)
        ]
        if layout.default != wanted.default:
            differing.insert(0, f"`pool` is {layout.default!r}, not {wanted.default!r}")
        return [f"the stored layout of pools stays in force ({_some(differing)}): to change it, {REMEDY}"] * bool(
            differing
        )

    def redraw(self, zone: str, point: Point | None) -> str:
        """The zone that the map now gives a point of that zone."""
        if point is None or point.lon is None or point.lat is None or not self._follows_map(zone):
            return zone
        return next(filter(None, (each.zone_at(point.lon, point.lat) for each in self._order_maps)), zone)

    def _follows_map(self, zone: str) -> bool:
        return bool(self._order_maps) and (self._is_all_by_map or zone in self._drawn or zone in self._stored.drawn)

    def _is_by_map(self, state: OrderState) -> bool:
        """An edit of the pickup does not move an order, unless a table's row repeats it."""
        return self._has_rows or "pickup" not in state.edited_at

    def _mates_of(self, zone: str) -> list[str]:
        return [each for each in self._wanted.pools if self._wanted.pool_of(each) == self._wanted.pool_of(zone)]

    def _completed(self, layout: Layout) -> Layout:
        groups = defaultdict(set)
        for zone in self._drawn:
            groups[layout.pool_of(zone)].add(zone)
        maps = self._order_maps or maps_of(self._config)
        found = {name: sum((each.footprint(zones) for each in maps), ()) for name, zones in sorted(groups.items())}
        footprints = {name: footprint for name, footprint in found.items() if footprint}
        return replace(layout, drawn=tuple(sorted({*layout.drawn, *self._drawn})), footprints=footprints)


def _contents(pools: Mapping[str, Stored]) -> Iterator[tuple[Stored, OrderState | DriverState, Point | None]]:
    for pool in pools.values():
        for state in pool.orders.values():
            yield pool, state, state.order.pickup if state.order else None
        for record in pool.drivers.values():
            if isinstance(record.state, DriverState):
                yield pool, record.state, record.state.position


def _commonest(counts: Counter[str]) -> str:
    return max(sorted(name for name in +counts if name), key=counts.__getitem__, default="")


def _some(items: list[str]) -> str:
    return "; ".join(items[:_MOST_NAMED]) + f"; and {len(items) - _MOST_NAMED} more" * (len(items) > _MOST_NAMED)
