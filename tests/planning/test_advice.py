from dispatcher.geometry import Point
from dispatcher.planning.demand import MAX_RESTAURANTS, Hotspot, choose_restaurants, with_orders
from dispatcher.planning.model import Driver, Order
from dispatcher.settings import Settings
from tests.support.event_scenes import Scene, gist, location, order


def test_an_idle_driver_is_advised_once_and_only_on_request():
    events = [location(1), location(1, "d2", x=-900), order(1)]
    assert gist(Scene(policy="tuned").close(60, *events)) == ["assignment o1 d1"]
    scene = Scene(policy="tuned", advise_idle=True)
    _, advice = scene.close(60, *events)
    assert (advice["type"], advice["driver_id"], advice["location"]) == ("wait_advice", "d2", {"x": 1000, "y": 0})
    assert scene.close(120, location(61, "d2")) == []


def test_idle_drivers_spread_over_the_demand():
    demand = {"west": Hotspot(Point(lat=50, lon=7.95), 10), "east": Hotspot(Point(lat=50, lon=8.05), 9)}
    drivers = [Driver(driver_id=name, position=Point(lat=50, lon=8)) for name in "ab"]
    assert list(choose_restaurants(demand, drivers, [], Settings())) == ["west", "east"]


def test_only_the_busiest_restaurants_are_remembered():
    here = Point(x=0, y=0)
    names = [f"r{number}" for number in range(2 * MAX_RESTAURANTS)] + ["z", "z"]
    orders = [
        Order(order_id="o", restaurant_id=name, pickup=here, dropoff=here, ready_at=0, promised_at=0) for name in names
    ]
    demand = with_orders({}, orders)
    assert (len(demand), next(iter(demand))) == (MAX_RESTAURANTS, "z")
