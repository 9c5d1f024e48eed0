"""Li and Lim's pickup-and-delivery instances as windows, each with the fleet of its best known solution.

We have neither deadlines for pickups nor a way back to the depot, so no solver gets them, and the results are not
that benchmark's scores. The few requests with a stop that takes no time are left out, as all our stops take alike.
"""

from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from benchmarks.peers_problem import PeerProblem
from benchmarks.windows import NOW
from dispatcher.errors import UsageError
from dispatcher.geometry import Point
from dispatcher.planning.model import Driver, Order, Window
from dispatcher.settings.dispatch import Settings
from dispatcher.textfiles import read_text

# Metres, and seconds, for one unit of the files. Rounding a leg up to a second then hardly counts.
_UNIT = 100


class _Task(NamedTuple):
    """A line of the file. Task 0 is the depot, and only a pickup names a `dropoff`."""

    number: int
    x: int
    y: int
    demand: int
    earliest: int
    latest: int
    service: int
    pickup: int
    dropoff: int

    @property
    def point(self) -> Point:
        return Point(x=_UNIT * self.x, y=_UNIT * self.y)

    def hand_over(self, start: int) -> int:
        """The files time the start of a service, and we its middle."""
        return NOW + _UNIT * start + _UNIT * self.service // 2


def load_instance(path: Path, settings: Settings) -> PeerProblem:
    """The best known routes lie beside the instance, as `.sol`."""
    try:
        (_, capacity, _), *rows = ([*map(int, line.split())] for line in read_text(path).splitlines() if line.strip())
        tasks = {row[0]: _Task(*row) for row in rows}
        depot, requests = tasks[0], [(task, tasks[task.dropoff]) for task in tasks.values() if task.dropoff]
    except (ValueError, TypeError, KeyError) as error:
        raise UsageError(f"{path} is not in Li and Lim's format ({error})") from None
    fleet = sum(line.startswith("Route") for line in read_text(path.with_suffix(".sol")).splitlines())
    if not fleet:
        raise UsageError(f"{path.with_suffix('.sol')} lists no route")
    orders = [_order(pickup, dropoff) for pickup, dropoff in requests if pickup.service and dropoff.service]
    drivers = [
        Driver(driver_id=f"d{number:04}", position=depot.point, capacity=capacity, speed_mps=1.0)
        for number in range(fleet)
    ]
    service_s = _UNIT * max(task.service for task in tasks.values())
    settings = replace(settings, pickup_service_s=service_s, dropoff_service_s=service_s)
    return PeerProblem(Window(now=NOW, orders=orders, drivers=drivers), settings)


def _order(pickup: _Task, dropoff: _Task) -> Order:
    return Order(
        order_id=f"o{pickup.number:04}",
        restaurant_id=f"r{pickup.number}",
        pickup=pickup.point,
        dropoff=dropoff.point,
        size=pickup.demand,
        ready_at=pickup.hand_over(pickup.earliest),
        deliver_after=dropoff.hand_over(dropoff.earliest),
        promised_at=dropoff.hand_over(dropoff.latest),
    )
