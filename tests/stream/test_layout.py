"""Changes of the map and of `pool` across restarts, with no broker."""

import json
import random
from itertools import count

import pytest
from msgspec.structs import replace

from dispatcher import Dispatcher, UsageError
from dispatcher.events.inputs import DispatchPaused, Event
from dispatcher.feeds import Feeds
from dispatcher.feeds.records import PlainRecord
from dispatcher.settings import Sources
from dispatcher.stream.state.checkpoint import Layout
from dispatcher.stream.state.layout import Arrangement, in_force, rearranged
from dispatcher.zone.changelog import header_record
from dispatcher.zone.regrouping import read_pools
from dispatcher.zone.state import PoolHeader
from tests.support.districts import fix, own_pools, place, row, write_strips
from tests.support.event_scenes import T0, location, order

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WEST, EAST, FAR = ("west", 13.3, 13.4), ("east", 13.4, 13.5), ("far", 14.3, 14.4)


class Company:
    """Does with its state what the service and `repartition` do."""

    def __init__(self, folder):
        self._folders = (folder / str(number) for number in count())
        self.layout, self.records = None, {}

    def configure(self, *strips, **options):
        self.config = Sources.read({}, write_strips(next(self._folders), *strips, **options), environ={}).config()
        return self

    def start(self, is_running=False):
        """Returns the problems that refuse it."""
        arrangement, pools = Arrangement(self.config, self.layout or Layout()), read_pools(self.records)
        layout = self.layout or arrangement.first()
        if self.layout and arrangement.needs_state:
            layout = arrangement.extended(pools)
            if problems := arrangement.problems(layout, pools, is_running=is_running):
                return " ".join(problems)
        self.warnings = arrangement.warnings(layout)
        self.layout, self.in_force = layout, in_force(self.config, layout)
        self._restore()
        return ""

    def start_the_release(self):
        self.layout, self.in_force = Layout(), self.config
        self._restore()

    def _restore(self):
        self.feeds, self.dispatcher = Feeds(self.in_force), Dispatcher(self.in_force, on_fault=None)
        for key, value in self.records.items():
            self.dispatcher.restore(key, value)
        self.dispatcher.load_restored(may_seal=True)

    def repartition(self, in_transit=()):
        self.layout, self.records = rearranged(self.config, self.layout, self.records, in_transit)

    def events_of(self, record):
        topic = "driver-locations" if "driver_id" in record else "orders"
        contents = self.feeds.read(PlainRecord(topic, json.dumps(record).encode()))
        return [each for each in contents if isinstance(each, Event)]

    def pools_for(self, record):
        return {self.in_force.pool_of(event.zone) for event in self.events_of(record)}

    def send(self, *records):
        for record in records:
            for event in self.events_of(record):
                self.dispatcher.apply(event)
        self.records = dict(self.dispatcher.snapshot())

    def state(self, pool="", **zones):
        """No map: the records state their zones."""
        self.config = Sources(file={"pool": pool}, file_zones={zone: {"pool": zones[zone]} for zone in zones}).config()
        return self

    def first_version_in(self, zone):
        self.send(location(10, "newcomer", zone=zone))
        return read_pools(self.records)[self.in_force.pool_of(zone)].drivers["newcomer"].state.route_version

    def holders(self):
        return sorted((key, name) for name, pool in read_pools(self.records).items() for key in pool.orders)


@pytest.fixture
def company(tmp_path):
    return Company(tmp_path)


def random_map(draw, strips):
    """Of two cities. Strips may touch, overlap and leave gaps."""
    strips, unused = list(strips), [name for name in "abcdefgh" if name not in [each[0] for each in strips]]
    for _ in range(draw.randint(0, 2) if strips else draw.randint(1, 4)):
        west = draw.choice([13, 14]) + draw.randrange(4) / 10
        span, at = (west, round(west + draw.choice([0.1, 0.1, 0.2]), 1)), draw.randrange(len(strips) or 1)
        match draw.choice(["add", "remove", "rename", "move", "swap", "reorder"]) if strips else "add":
            case "add" if unused:
                strips.append((unused.pop(draw.randrange(len(unused))), *span))
            case "remove" if len(strips) > 1:
                del strips[at]
            case "rename" if unused:
                strips[at] = (unused.pop(draw.randrange(len(unused))), *strips[at][1:])
            case "move":
                strips[at] = (strips[at][0], *span)
            case "swap":
                first, other = strips[0], strips[at]
                strips[0], strips[at] = (other[0], *first[1:]), (first[0], *other[1:])
            case "reorder":
                strips.reverse()
    return strips


def random_pools(draw):
    named = {zone: draw.choice([zone, "p", "q", "a"]) for zone in draw.sample("abcdefgh", draw.choice([0, 0, 3, 8]))}
    top = 'pool = "all"\n' if draw.random() < 0.2 else ""
    return top + "".join(f'[zones.{zone}]\npool = "{pool}"\n' for zone, pool in named.items())


@pytest.mark.parametrize("seed", range(40))
def test_over_random_maps_an_open_orders_events_reach_its_pool_or_the_start_is_refused(company, seed):
    draw, rows = random.Random(seed), {}
    strips, settings, elsewhere = random_map(draw, []), "", draw.choice([None, None, "rest"])
    company.configure(*strips, elsewhere=elsewhere)
    company.start_the_release() if seed % 2 else company.start()
    for step in range(6):
        for number in range(draw.randint(0, 3)):
            _, west, east = draw.choice([*strips, ("", 13, 14.5)])
            placed = row(T0, f"o{step}{number}", draw.uniform(west, east))
            rows |= {placed["order_id"]: placed} if company.events_of(placed) else {}
            company.send(placed, fix(T0, f"d{number}", draw.uniform(west, east)))
        before = company.config, company.layout, company.records, strips, settings, elsewhere
        strips = random_map(draw, strips)
        settings = random_pools(draw) if draw.random() < 0.3 else settings
        elsewhere = draw.choice([None, "rest", "other"]) if draw.random() < 0.15 else elsewhere
        problem = company.configure(*strips, settings=settings, elsewhere=elsewhere).start()
        if not problem:
            before = company.config, company.layout, company.records, strips, settings, elsewhere
        if "repartition" in problem or draw.random() < 0.4:
            try:
                company.repartition()
            except UsageError as refusal:
                problem = str(refusal)
                assert "no polygon is left" in problem
            else:
                once = company.layout, company.records
                company.repartition()
                assert (company.layout, company.records) == once
                problem = company.start()
                assert (problem, company.warnings) == ("", [])
        if problem:
            company.config, company.layout, company.records, strips, settings, elsewhere = before
            assert company.start() == ""
        assert [key for key, _ in company.holders()] == sorted(rows)
        for key, holder in company.holders():
            assert company.pools_for(rows[key]) <= {holder}
            assert holder in company.pools_for(rows[key] | {"status": "cancelled"})
            assert holder in company.pools_for({"status": "cancelled", "ts": T0, "order_id": key})


@pytest.mark.parametrize(
    "before, after",
    [
        ({"strips": [("west", 13.3, 13.45)], "elsewhere": "rest"}, {"strips": [WEST], "elsewhere": "rest"}),
        ({"strips": [("west", 13.3, 13.45), EAST]}, {"strips": [EAST, ("west", 13.3, 13.45)]}),
        ({"strips": [WEST, EAST], "elsewhere": "west"}, {"strips": [("west", 13.3, 13.45), EAST], "elsewhere": "west"}),
    ],
    ids=["shrunk within a constant zone", "an overlap in another sequence", "grown"],
)
def test_a_border_between_pools_moves_only_with_all_instances_stopped_and_by_repartition(company, before, after):
    def configure(strips, elsewhere=None):
        return company.configure(*strips, settings=own_pools("west", "east"), elsewhere=elsewhere)

    configure(**before).start()
    assert "stop every instance first" in configure(**after).start(is_running=True)
    company.send(placed := row(T0, "o1", 13.42))

    assert "moves orders to another pool" in company.start()
    company.repartition()
    assert company.start() == ""
    assert company.holders() == [("o1", *company.pools_for(placed))]


def test_borders_within_a_pool_move_and_a_city_is_added_while_instances_run(company):
    company.configure(WEST, EAST).start()
    company.send(row(T0, "o1", 13.39))

    assert company.configure(("a", 13.3, 13.33), ("b", 13.33, 13.5), FAR).start(is_running=True) == ""
    assert (company.pools_for(row(T0, "o1", 13.39)), company.warnings) == ({"east"}, [])


def test_a_polygon_with_open_orders_cannot_be_removed_at_the_upgrade_nor_by_repartition(company):
    company.configure(WEST, FAR).start_the_release()
    company.send(row(T0, "o1", 14.35))

    assert "no polygon is left of 'far'" in company.configure(WEST).start()
    with pytest.raises(UsageError, match="no polygon is left of 'far'"):
        company.repartition()


def test_another_pools_order_under_the_same_id_does_not_excuse_a_move(company):
    company.configure(WEST, EAST, settings=own_pools("west", "east")).start()
    company.send(row(T0, "42", 13.39), row(T0, "42", 13.45))

    company.configure(("west", 13.3, 13.35), ("east", 13.35, 13.5), settings=own_pools("west", "east"))

    assert "'42' from 'west' to 'east'" in company.start()


@pytest.mark.parametrize("unread", [row(T0 + 1, "o1", 13.45, "cancelled"), row(T0, "o2", 13.45)])
def test_repartition_refuses_to_move_an_order_away_from_an_event_that_is_on_its_way(company, unread):
    apart = own_pools("west", "east")
    company.configure(WEST, EAST, settings=apart).start()
    company.send(row(T0, "o1", 13.45))
    in_transit, harmless = company.events_of(unread), company.events_of(row(T0, "o3", 13.49))
    company.configure(("west", 13.3, 13.46), ("east", 13.46, 13.5), settings=apart)

    with pytest.raises(UsageError, match=f"orders '{unread['order_id']}' are on their way"):
        company.repartition(in_transit + harmless)
    company.repartition(harmless)
    assert company.holders() == [("o1", "west")]


def test_a_stated_zone_stays_in_the_default_pool_when_another_leaves_it(company):
    company.state("city").start()
    company.send(order(10, zone="a"), order(10, "o2", zone="b"))
    company.state("city", a="other").start()

    company.repartition()

    assert company.holders() == [("o1", "other"), ("o2", "city")]


def test_zones_that_records_state_in_place_of_a_map_follow_the_settings(company):
    company.configure(WEST, FAR).start()
    company.send(row(T0, "o1", 13.35), row(T0, "o2", 14.35))

    company.state("all").repartition()

    assert company.holders() == [("o1", "all"), ("o2", "all")]


def test_repartition_leaves_a_driver_who_states_their_zone_in_it(company):
    company.configure(WEST, EAST, settings=own_pools("west", "east"))
    company.config = replace(company.config, feeds=company.config.feeds[:1])
    company.start()
    company.send(fix(T0, "anna", 13.39, zone="east"))
    company.dispatcher.close(T0 + 60)
    company.send()

    company.repartition()

    assert list(read_pools(company.records)) == ["east"]


def test_route_versions_go_on_in_an_emptied_zone_that_is_put_into_a_pool(company):
    company.state().start()
    company.records = dict([header_record("a", PoolHeader(version_floor=7))])

    company.state(a="city").start()

    assert company.first_version_in("a") == 7


def test_route_versions_go_on_in_a_zone_that_leaves_its_pool_with_no_state(company):
    company.state(a="city", b="city").start()
    company.send(order(10, zone="a"))
    company.records |= [header_record("city", PoolHeader(version_floor=7))]

    company.state(a="city").repartition()
    company.start()

    assert (company.in_force.pool_of("b"), company.first_version_in("b")) == ("b", 7)


def test_a_damaged_pool_holds_up_only_its_own_move(company):
    company.state().start()
    company.send(order(10, zone="a"), order(10, "o2", zone="b"))
    company.records[b'["order","b","o2"]'] = b'{"v":3,"state":7}'

    company.state(a="city").repartition()

    assert (company.holders(), b'["order","b","o2"]' in company.records) == ([("o1", "city")], True)
    with pytest.raises(UsageError, match="'b' is set aside"):
        company.state("city").repartition()


def test_a_hand_over_in_another_polygon_and_a_pause_stay_with_their_pool(company):
    apart = own_pools("west", "east")
    company.configure(WEST, EAST, settings=apart).start()
    company.send(fix(T0, "d1", 13.399), row(T0, "o1", 13.399), row(T0, "o2", 13.398))
    command = {"ts": T0 + 5, "zone": "west"}
    company.dispatcher.submit(command | {"type": "order_released", "order_id": "o1", "pickup": place(13.401)})
    company.dispatcher.submit(command | {"type": "dispatch_paused", "whole_zone": True})
    company.dispatcher.close(T0 + 60)
    company.send()

    assert company.configure(WEST, EAST, FAR, settings=apart).start() == ""
    company.configure(WEST, EAST, FAR).repartition()

    [(name, pool)] = [each for each in read_pools(company.records).items() if each[1].orders]
    assert (name, [pause.key for pause in pool.pauses]) == ("east", ["zone:west"])
    assert [(state.zone, state.status) for state in pool.orders.values()] == [("west", "paused")] * 2
    assert pool.orders["o1"].handover


def test_a_zone_that_has_only_a_pause_keeps_its_pool_until_repartition(company):
    company.state(pool="all").start()
    company.dispatcher.submit({"type": "dispatch_paused", "ts": T0, "zone": "north", "whole_zone": True})
    company.send()

    assert company.state(pool="all", north="own").start() == ""

    assert company.in_force.pool_of("north") == "all"


def test_a_pause_on_its_way_to_an_order_that_is_to_move_holds_repartition_up(company):
    company.configure(WEST, EAST, settings=own_pools("west", "east")).start()
    company.send(row(T0, "o1", 13.39))
    company.configure(("west", 13.3, 13.38), ("east", 13.38, 13.5), settings=own_pools("west", "east"))

    with pytest.raises(UsageError, match="on their way"):
        company.repartition([DispatchPaused(ts=T0, zone="west", order_id="o1")])
