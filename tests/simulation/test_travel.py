from dispatcher.events.inputs import OrderDelivered
from dispatcher.events.outputs import Assignment
from producers.days.day import Day, ScriptedOrder, Shift
from tests.support import town
from tests.support.days import Transcript
from tools.osrm.town import place


def test_with_road_times_a_driver_takes_as_long_as_the_way_over_the_bridge(osrm_url):
    created = town.order("over-the-river", (19, 30), (20, 30))
    driver = Shift(driver_id="d", position=place(14, 30), starts_at=created.ts, ends_at=None)
    day = Day(name="", orders=[ScriptedOrder(created=created, ready_at=0)], shifts=[driver])
    by_road = Transcript(day, osrm_url=osrm_url, osrm_timeout_s=60)
    (plan,), (delivery,) = by_road.of_type(Assignment), by_road.of_type(OrderDelivered)
    assert delivery.ts == plan.dropoff_at
    assert delivery.ts > Transcript(day).of_type(OrderDelivered)[0].ts + 300
