"""A small MDRP instance, and a judge of solution files that shares no code with the simulator."""

import csv
import math
from collections import defaultdict
from random import Random

PARAMETERS = {
    "meters_per_minute": 320,
    "pickup service minutes": 4,
    "dropoff service minutes": 4,
    "target click-to-door": 40,
    "maximum click-to-door": 90,
}


def write_instance(folder, seed=1, orders=70, couriers=16):
    """Points lie on a grid of 320 m, so that many ways are exactly whole minutes and some are of no length."""
    dice = Random(seed)

    def point():
        return 320 * dice.randint(0, 10), 320 * dice.randint(0, 10)

    placements = [dice.randint(0, 150) for _ in range(orders)]
    starts = [0, 0, 150, 150, *(dice.randint(0, 120) for _ in range(couriers - 4))]
    tables = {
        "instance_parameters": [PARAMETERS, PARAMETERS.values()],
        "restaurants": [("restaurant", "x", "y"), *((f"r{n}", *point()) for n in range(5))],
        "orders": [
            ("order", "x", "y", "placement_time", "restaurant", "ready_time"),
            *(
                (f"o{n}", *point(), at, f"r{dice.randrange(5)}", at + dice.randint(0, 20))
                for n, at in enumerate(placements)
            ),
        ],
        "couriers": [
            ("courier", "x", "y", "on_time", "off_time"),
            *((f"c{n}", *point(), on, on + dice.randint(70, 120)) for n, on in enumerate(starts)),
        ],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        (folder / f"{name}.txt").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return folder


def _table(path):
    with path.open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return {next(iter(row.values())): {k: int(v) if v.isdigit() else v for k, v in row.items()} for row in rows}


def _lines(folder, name):
    return [line.split(" ") for line in (folder / f"solution_info_{name}.txt").read_text().splitlines()[1:]]


class Judge:
    """Re-times each courier's moves from the instance alone, and asserts every rule of the benchmark."""

    def __init__(self, instance, solution):
        (self.parameters,) = _table(instance / "instance_parameters.txt").values()
        self.orders, self.couriers = _table(instance / "orders.txt"), _table(instance / "couriers.txt")
        self.places = self.orders | self.couriers | _table(instance / "restaurants.txt")
        self.restaurants = self.places.keys() - self.orders.keys() - self.couriers.keys()
        self.solution = solution

    def click_to_door(self):
        """Minutes by delivered order."""
        stays, served = self._stays(), self._served_orders()
        hand_overs, in_trips = defaultdict(list), []
        for assigned, picked_up, courier, *trip in sorted(
            _lines(self.solution, "assignments"), key=lambda t: int(t[1])
        ):
            hand_overs[courier] += self._trip(int(assigned), int(picked_up), courier, trip, served)
            in_trips += trip
        assert sorted(in_trips) == sorted(served), "each delivered order is in exactly one trip"
        for courier, own in hand_overs.items():
            self._check_presence(own, stays[courier])
        return {order: dropoff - self.orders[order]["placement_time"] for order, (_, dropoff, _) in served.items()}

    def metres(self):
        moves = _lines(self.solution, "couriers")
        return sum(math.sqrt(self._square(courier if a == "0" else a, b)) for courier, _, a, b in moves)

    def _square(self, a, b):
        return sum((self.places[a][axis] - self.places[b][axis]) ** 2 for axis in "xy")

    def _travel(self, a, b):
        """In whole numbers, so that no rounding error can agree with the simulator's."""
        square, speed = self._square(a, b), self.parameters["meters_per_minute"]
        minutes = math.isqrt(square) // speed
        return minutes if (minutes * speed) ** 2 >= square else minutes + 1

    def _stays(self):
        """By courier: [place, arrival, departure] in time sequence."""
        stays, previous = {}, None
        for courier, departure, origin, destination in _lines(self.solution, "couriers"):
            assert courier == previous or courier not in stays, "moves are grouped by courier"
            own = stays.setdefault(courier, [[courier, self.couriers[courier]["on_time"], math.inf]])
            origin, departure, previous = courier if origin == "0" else origin, int(departure), courier
            assert origin == own[-1][0], "a move starts where the last one ended"
            assert departure >= own[-1][1], "a move starts after the last one ended"
            own[-1][2] = departure
            own.append([destination, departure + self._travel(origin, destination), math.inf])
        return stays

    def _served_orders(self):
        served = {}
        for order, placed, ready, picked_up, delivered, courier in _lines(self.solution, "orders"):
            assert order not in served, "an order is listed once"
            assert (int(placed), int(ready)) == (self.orders[order]["placement_time"], self.orders[order]["ready_time"])
            served[order] = int(picked_up), int(delivered), courier
        return served

    def _trip(self, assigned, picked_up, courier, trip, served):
        orders = [self.orders[order] for order in trip]
        (restaurant,) = {order["restaurant"] for order in orders}
        assert assigned >= max(order["placement_time"] for order in orders), "assigned before it was placed"
        assert picked_up >= max(assigned, *(order["ready_time"] for order in orders)), "picked up too early"
        assert picked_up <= self.couriers[courier]["off_time"], "picked up after the shift"
        assert all((served[order][0], served[order][2]) == (picked_up, courier) for order in trip)
        pickup = (restaurant, picked_up, self.parameters["pickup service minutes"] / 2)
        return [pickup, *((order, served[order][1], self.parameters["dropoff service minutes"] / 2) for order in trip)]

    def _check_presence(self, hand_overs, stays):
        """Each hand-over has a stay of its own, in sequence, with half the service on either side."""
        remaining = iter(stays)
        for place, at, half in hand_overs:
            found = (stay for stay in remaining if stay[0] == place and stay[1] + half <= at <= stay[2] - half)
            assert next(found, None), f"the courier is not at {place} around minute {at}"
