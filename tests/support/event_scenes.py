"""A small plane on which times are easy to work out: 10 m/s, no detour, no service time."""

from functools import cached_property

import numpy as np

from dispatcher import Dispatcher, as_dict, make_config
from dispatcher.events.batch import Batch
from dispatcher.events.codec import from_fields

T0 = 1_800_000_000
EASY = {"speed_mps": 10, "detour": 1, "pickup_service_s": 0, "dropoff_service_s": 0}


def event(kind, at, **fields):
    return {"type": kind, "ts": T0 + at, **fields}


def location(at, driver_id="d1", x=0, y=0, **fields):
    return event("driver_location", at, driver_id=driver_id, position={"x": x, "y": y}, **fields)


def order(at, order_id="o1", x=1000, to=3000, **fields):
    """From the origin it is 100 s to the pickup and 200 s more to the drop-off."""
    trip = {"pickup": {"x": x, "y": 0}, "dropoff": {"x": to, "y": 0}}
    return event("order_created", at, order_id=order_id, **{"restaurant_id": "r1", **trip, **fields})


def change(kind, at, order_id="o1", **fields):
    return event(f"order_{kind}", at, order_id=order_id, **fields)


def offline(at, driver_id="d1"):
    return event("driver_offline", at, driver_id=driver_id)


def arrived(events, arrivals):
    """A batch, as a stream would give it."""
    return Batch.of([from_fields(each) for each in events], events).arrived(np.array(arrivals, float))


class Scene:
    """Policy and progress are production's, `tuned` and `observed`, unless a test says otherwise."""

    def __init__(self, **settings):
        self.dispatcher = Dispatcher(make_config(**EASY | settings), on_fault=None)

    @cached_property
    def endings(self):
        return []

    def close(self, at, *events, final=False):
        """The output, but for `order_closed`, which goes to `endings`."""
        for each in events:
            self.dispatcher.submit(each)
        outputs = [as_dict(output) for output in self.dispatcher.close(T0 + at, final=final)]
        self.endings += [output for output in outputs if output["type"] == "order_closed"]
        return without_endings(outputs)


class PaperScene(Scene):
    """The paper's rules, and drivers who keep to their plans."""

    def __init__(self, **settings):
        super().__init__(**{"policy": "paper", "progress": "planned"} | settings)


def without_endings(outputs):
    return [output for output in outputs if output["type"] != "order_closed"]


def gist(outputs):
    """Each event as a few words."""
    words = ("type", "order_id", "driver_id", "kind", "reason", "cause", "outcome")
    return [
        " ".join([*(output[word] for word in words if output.get(word)), *["final"] * output.get("final", False)])
        for output in outputs
    ]


def stops(output):
    return [(stop["kind"], stop["order_id"], stop["at"] - T0) for stop in output["route"]]
