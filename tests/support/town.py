"""Orders and drivers in the generated town, and dispatching them on road times."""

from contextlib import contextmanager

import urllib3

from dispatcher.events.inputs import DriverLocation, OrderCreated
from dispatcher.events.outputs import Assignment, Unassigned
from dispatcher.machine import Dispatcher
from dispatcher.planning.model import Driver, Stop
from dispatcher.settings import make_config
from dispatcher.travel.roads import open_roads
from tools.osrm.town import place

NOW = 1_800_000_000


def order(name, pickup, dropoff, now=NOW, **fields):
    fields = {"restaurant_id": f"kitchen-{name}", "promised_at": now + 7200, **fields}
    return OrderCreated(ts=now - 10, order_id=name, pickup=place(*pickup), dropoff=place(*dropoff), **fields)


def driver(name, position, now=NOW, **fields):
    return DriverLocation(ts=now - 20, driver_id=name, position=place(*position), **fields)


def river_case(now=NOW, zone="default"):
    """The driver `across` is 200 m from the kitchen, and 12 km by the bridge."""
    return [
        driver("across", (20, 30), now, zone=zone),
        driver("same-bank", (14, 30), now, zone=zone),
        order("o1", (19, 30), (15, 25), now, zone=zone),
    ]


class Town:
    def __init__(self, dispatcher, fallbacks):
        self.dispatcher = dispatcher
        self.fallbacks = fallbacks

    def outputs(self, events, now=NOW):
        for event in events:
            self.dispatcher.apply(event)
        return self.dispatcher.close(now, final=True)

    def outcomes(self, events, now=NOW):
        """Each order's driver, or its reason."""
        return {
            event.order_id: event.driver_id if isinstance(event, Assignment) else event.reason
            for event in self.outputs(events, now)
            if isinstance(event, Assignment | Unassigned)
        }


@contextmanager
def open_town(**settings):
    config, fallbacks = make_config(**{"osrm_timeout_s": 60, **settings}), []
    with open_roads(config.roads, fallbacks.append) as roads:
        yield Town(Dispatcher(config, roads=roads, on_fault=None), fallbacks)


def outcomes(events, **settings):
    """The outcomes of one window in which no road time was missed."""
    with open_town(**settings) as town:
        result = town.outcomes(events)
    assert town.fallbacks == []
    return result


def whole_table(url, points):
    """The server's times between all the points, asked for directly."""
    coordinates = ";".join(f"{point.lon},{point.lat}" for point in points)
    return urllib3.request("GET", f"{url}/table/v1/driving/{coordinates}").json()["durations"]


def passing_to(url):
    """Makes a `start_http` server a gateway to a real one."""

    def respond(request, _ended):
        answer = urllib3.request("GET", url + request.path)
        request.reply(answer.status, answer.data)

    return respond


def on_a_route(driver_id="d1", **fields):
    """A driver with two drop-offs to make, the first across the river."""
    route = tuple(Stop(kind="dropoff", order_id=f"o{row}", location=place(21, row)) for row in (30, 35))
    return Driver(driver_id=driver_id, position=place(19, 30), route=route, **fields)
