"""A lunch in the generated town, on both banks of its river."""

from random import Random

from dispatcher.events.inputs import OrderCreated
from dispatcher.geometry import Point
from producers.days.day import MORNING, Day, ScriptedOrder, Shift
from tools.osrm.town import EAST_BANK, WEST_BANK, place

_OPEN_FOR_S = 3 * 3600
_ORDERS_PER_DRIVER = 7
_RESTAURANTS = 16
# The part of the town in use, in blocks. A trip across the river by the bridge is up to 7 km longer than it looks.
_COLUMNS, _ROWS = (10, 29), (0, 18)


def town_lunch(seed: int, orders: int = 300) -> Day:
    dice = Random(f"town {seed}")

    def address() -> Point:
        east = dice.randint(*_COLUMNS)
        # A door is a few metres from its street, and none is in the river.
        aside = {WEST_BANK: -0.05, EAST_BANK: 0.05}.get(east, dice.uniform(-0.05, 0.05))
        return place(east + aside, dice.uniform(*_ROWS))

    restaurants = [address() for _ in range(_RESTAURANTS)]
    script = []
    for number, ts in enumerate(sorted(MORNING + dice.randrange(_OPEN_FOR_S) for _ in range(orders)), 1):
        kitchen, ready_at = dice.randrange(_RESTAURANTS), ts + dice.randint(480, 960)
        created = OrderCreated(
            ts=ts,
            order_id=f"o{number}",
            restaurant_id=f"r{kitchen}",
            pickup=restaurants[kitchen],
            dropoff=address(),
            ready_at=ready_at,
            promised_at=ts + 2400,
        )
        script.append(ScriptedOrder(created=created, ready_at=ready_at))
    shifts = [
        Shift(driver_id=f"c{number}", position=address(), starts_at=MORNING, ends_at=MORNING + _OPEN_FOR_S + 5400)
        for number in range(1, 4 + orders // _ORDERS_PER_DRIVER)
    ]
    return Day(name=f"Test town, seed {seed}", orders=script, shifts=shifts)
