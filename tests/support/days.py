"""Tiny days on a line, and a record of all that a simulated day says."""

from dispatcher.events.inputs import OrderCreated
from dispatcher.events.outputs import Assignment
from dispatcher.geometry import Point
from dispatcher.machine import Dispatcher
from dispatcher.replay.reading import Logs
from dispatcher.replay.replaying import replay_windows
from dispatcher.settings import Sources
from dispatcher.tally import Tally
from producers.days.day import ScriptedOrder, Shift
from producers.simulation.run import config_for, simulate


def at(x):
    return Point(x=x, y=0)


def order(order_id, ts=0, pickup=1000, dropoff=2000, ready_at=0, **script):
    created = OrderCreated(
        ts=ts, order_id=order_id, restaurant_id=f"r{pickup}", pickup=at(pickup), dropoff=at(dropoff), ready_at=ready_at
    )
    return ScriptedOrder(created=created, ready_at=ready_at, **script)


def shift(driver_id="d", x=0, starts_at=0, ends_at=None, **profile):
    return Shift(driver_id=driver_id, position=at(x), starts_at=starts_at, ends_at=ends_at, **profile)


def replayed_assignments(log, **settings):
    logs = Logs([log], Sources.read(settings, environ={}))
    outputs = [
        event for window in replay_windows(logs, Dispatcher(logs.config, on_fault=None)) for event in window.outputs
    ]
    return [event for event in outputs if isinstance(event, Assignment)]


class Transcript(Tally):
    """`windows` holds (window_end, inputs, outputs)."""

    def __init__(self, day, **settings):
        config = config_for(day, Sources.read(settings, environ={}))
        super().__init__(config)
        self.windows, self._inputs = [], []
        simulate(day, config, self)

    def add_input(self, event):
        super().add_input(event)
        self._inputs.append(event)

    def add_outputs(self, window_end, events):
        super().add_outputs(window_end, events)
        self.windows.append((window_end, self._inputs, events))
        self._inputs = []

    def of_type(self, kind):
        return [event for _, inputs, outputs in self.windows for event in inputs + outputs if isinstance(event, kind)]
