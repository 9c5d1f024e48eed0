"""Changes of the map and of `pool` across restarts, with no broker."""

import json
import random
from itertools import count

import pytest

from dispatcher import Dispatcher, UsageError
from dispatcher.events.inputs import Event
from dispatcher.feeds import Feeds
from dispatcher.feeds.records import PlainRecord
from dispatcher.settings import Sources
from dispatcher.stream.layout import Arrangement, in_force, rearranged
from dispatcher.stream.state.checkpoint import Layout
from dispatcher.zone.regrouping import read_pools
from tests.support.districts import fix, own_pools, row, write_strips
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

    def start(self):
        """Returns the problems that refuse it."""
        arrangement, pools = Arrangement(self.config, self.layout or Layout()), read_pools(self.records)
        layout = self.layout or arrangement.first()
        if self.layout and arrangement.needs_state:
            layout = arrangement.extended(pools)
            if problems := arrangement.problems(layout, pools, is_running=False):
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

    def repartition(self):
        self.layout, self.records = rearranged(self.config, self.layout, self.records)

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


@pytest.mark.parametrize("seed", range(int(__import__("os").environ.get("SEEDS", 60))))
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
                assert "no polygon is left" in (problem := str(refusal))
            else:
                once = company.layout, company.records
                company.repartition()
                assert (company.layout, company.records) == once
                assert (problem := company.start(), company.warnings) == ("", [])
        if problem:
            company.config, company.layout, company.records, strips, settings, elsewhere = before
            assert company.start() == ""
        assert [key for key, _ in company.holders()] == sorted(rows)
        for key, holder in company.holders():
            assert company.pools_for(rows[key]) <= {holder}
            assert holder in company.pools_for(rows[key] | {"status": "cancelled"})
            assert holder in company.pools_for({"status": "cancelled", "ts": T0, "order_id": key})
