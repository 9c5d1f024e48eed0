"""What the report remembers of one run."""

from collections import Counter
from collections.abc import Iterable

from dispatcher.events.inputs import DriverLocation, InputEvent
from dispatcher.events.outputs import Assignment, OutputEvent, Unassigned
from dispatcher.planning.model import Decision, Window
from dispatcher.report.frames import Frames
from dispatcher.report.scene import Scene
from dispatcher.report.timeline import Timeline
from dispatcher.settings import Config
from dispatcher.tally import Tally
from dispatcher.values import Reason


class History:
    """Takes the events that a dispatcher accepted, its decisions, and the output of every close."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config or Config()
        self.tally = Tally(self.config)
        self.timeline = Timeline(self.config.dispatch.window_s)
        self.frames = Frames()
        # By pool.
        self.scenes: dict[str, Scene] = {}
        self.reasons: Counter[Reason] = Counter()
        self.has_specialized = False
        # The first close and the last, once there is one.
        self.span: tuple[int, ...] = ()

    def add_input(self, event: InputEvent) -> None:
        self.tally.add_input(event)
        self._scene(self.config.pool_of(event.zone)).add_input(event)
        if isinstance(event, DriverLocation) and (event.restaurant_id or event.restaurant_ids):
            self.has_specialized = True

    def add_decision(self, pool: str, window: Window, decision: Decision) -> None:
        """An observer for `Dispatcher`."""
        self.tally.add_decision(pool, window, decision)
        self.timeline.add(window.now, "solve_ms", decision.stage_seconds["total"] * 1000)
        # A simulated day's truth may have several of the dispatcher's pools in one.
        self._scene(pool if pool in self.scenes else self.config.pool_of(pool)).add_window(window)

    def add_outputs(self, window_end: int, events: Iterable[OutputEvent]) -> None:
        events = list(events)
        self.tally.add_outputs(window_end, events)
        self.span = (min((window_end, *self.span)), max((window_end, *self.span)))
        for event in events:
            self._scene(self.config.pool_of(event.zone)).add_output(event)
            if isinstance(event, Assignment):
                self.timeline.add(window_end, "wait_min", event.wait_s / 60)
                self.has_specialized |= event.tier == "specialized"
            elif isinstance(event, Unassigned):
                self.reasons[event.reason] += 1
        scenes = self.scenes.values()
        for scene in scenes:
            scene.advance(window_end)
        self.timeline.add(window_end, "waiting_orders", sum(scene.waiting_count for scene in scenes))
        self.timeline.add(window_end, "drivers", sum(scene.driver_count for scene in scenes))
        self.frames.add(window_end, self.scenes)

    def _scene(self, pool: str) -> Scene:
        if pool not in self.scenes:
            self.scenes[pool] = Scene(self.config.for_pool(pool))
        return self.scenes[pool]
