"""Seeded windows for benchmarks and tests, on a plane."""

import math
from random import Random

from dispatcher.geometry import Point, metres
from dispatcher.planning.model import Driver, Order, Route, Stop, Window

NOW = 1_800_000_000
_CENTRE = Point(x=0, y=0)
_SPEED_MPS = 5.0
_SERVICE_S = 120


def restaurant_window(seed: int, *, idle: bool = False) -> Window:
    """One restaurant's rush, of the paper's size: 21 to 40 orders, and too few specialized drivers for them.

    Most drivers are mid-work. With `idle` there are 3 to 10 and none is. Promises suit `detour=1`.
    """
    random = Random(seed)
    order_count = random.randint(21, 40)
    driver_count = random.randint(3, 10) if idle else round(order_count * random.uniform(0.28, 0.48))
    orders = [_order(random, f"o{number:04}", "r0", _CENTRE) for number in range(order_count)]
    drivers = []
    for number in range(driver_count):
        driver = _driver(random, f"d{number:04}", _around(random, _CENTRE, abs(random.gauss(0, 1000))), "r0")
        if not idle:
            driver.route = _trip(random, driver, _CENTRE, random.choice((0, 1, 1, 2, 2, 2, 3, 3)))
        drivers.append(driver)
    return Window(now=NOW, orders=orders, drivers=drivers)


def city_window(
    order_count: int, driver_count: int, radius_m: float, *, seed: int = 0, busy: float = 0.5, specialized: float = 0.0
) -> Window:
    """A round city with one restaurant for each four orders. `busy` and `specialized` are shares of the drivers."""
    random = Random(seed)
    kitchens = {f"r{number}": _within(random, radius_m) for number in range(max(1, order_count // 4))}
    names = list(kitchens)
    orders = [
        _order(random, f"o{number:05}", name, kitchens[name])
        for number, name in enumerate(random.choices(names, k=order_count))
    ]
    drivers = []
    for number in range(driver_count):
        home = random.choice(names) if random.random() < specialized else None
        position = _around(random, kitchens[home], random.uniform(0, 1500)) if home else _within(random, radius_m)
        driver = _driver(random, f"d{number:05}", position, home)
        if random.random() < busy:
            kitchen = kitchens[home] if home else _around(random, position, random.uniform(0, 1000))
            driver.route = _trip(random, driver, kitchen, random.randint(1, 3))
        drivers.append(driver)
    return Window(now=NOW, orders=orders, drivers=drivers)


def _around(random: Random, centre: Point, distance_m: float, bearing: float | None = None) -> Point:
    angle = random.uniform(0, math.tau) if bearing is None else bearing
    east, north = centre.east_north
    return Point(x=round(east + distance_m * math.cos(angle)), y=round(north + distance_m * math.sin(angle)))


def _within(random: Random, radius_m: float) -> Point:
    return _around(random, _CENTRE, radius_m * math.sqrt(random.random()))


def _trip_m(random: Random) -> float:
    return min(5000, random.gammavariate(3.2, 620))


def _order(random: Random, order_id: str, restaurant_id: str, kitchen: Point) -> Order:
    dropoff = _around(random, kitchen, _trip_m(random))
    ready_at = NOW + random.randint(180, 900)
    soonest = ready_at + round(metres(kitchen, dropoff) / _SPEED_MPS) + _SERVICE_S
    return Order(
        order_id=order_id,
        restaurant_id=restaurant_id,
        pickup=kitchen,
        dropoff=dropoff,
        ready_at=ready_at,
        promised_at=soonest + random.randint(300, 1020),
        size=2 if random.random() < 0.2 else 1,
    )


def _driver(random: Random, driver_id: str, position: Point, restaurant_id: str | None) -> Driver:
    return Driver(
        driver_id=driver_id,
        position=position,
        restaurant_id=restaurant_id,
        capacity=random.randint(4, 6),
        speed_mps=random.choice((4.0, 5.0, 5.0, 6.0)),
    )


def _trip(random: Random, driver: Driver, kitchen: Point, order_count: int) -> Route:
    """Orders that go one way from a kitchen, either still to be collected or all on board."""
    bearing, on_board = random.uniform(0, math.tau), random.random() < 0.45
    speed_mps = driver.speed_mps or _SPEED_MPS
    place = driver.position if on_board else kitchen
    leaves_at = NOW + (0 if on_board else round(metres(driver.position, kitchen) / speed_mps) + 200)
    pickups, dropoffs = [], []
    for number, trip_m in enumerate(sorted(_trip_m(random) for _ in range(order_count))):
        order_id = f"{driver.driver_id}-{number}"
        door = _around(random, kitchen, trip_m, bearing + random.uniform(-0.35, 0.35))
        leaves_at += round(metres(place, door) / speed_mps) + _SERVICE_S
        place = door
        promised_at = leaves_at + random.randint(60, 900)
        pickups.append(
            Stop(kind="pickup", order_id=order_id, location=kitchen, ready_at=NOW + random.randint(-120, 600))
        )
        dropoffs.append(Stop(kind="dropoff", order_id=order_id, location=door, promised_at=promised_at))
    return tuple(dropoffs if on_board else pickups + dropoffs)
