"""A simulated day's input events, as a log that replays to the same assignments."""

from collections.abc import Iterable
from typing import BinaryIO

from dispatcher.events.control import LOG_VERSION, LogHeader, TimeMark
from dispatcher.events.encoding import encode_lines
from dispatcher.events.inputs import InputEvent
from dispatcher.events.outputs import OutputEvent
from dispatcher.settings import Config
from producers.days.day import Day
from producers.headers import with_pools_stated


class LogWriter:
    """The header holds the day's own rules, the pools and `progress` only, so that a replay can try another policy.

    A time mark states the arrival of the events that did not arrive at their `ts`.
    """

    def __init__(self, file: BinaryIO, day: Day, config: Config) -> None:
        self._file, self._is_rough = file, day.rough is not None
        self._window: list[InputEvent | TimeMark] = []
        self._arrival = 0.0
        # The arrival that the latest mark gave to the events after it.
        self._stated: float | None = None
        settings = {**day.settings, **{name: getattr(config.dispatch, name) for name in ("progress", *day.defaults)}}
        zones = {zone: dict(values) for zone, values in day.zone_settings.items()}
        header = with_pools_stated(LogHeader(version=LOG_VERSION, settings=settings, zones=zones), config)
        file.write(encode_lines([header]))

    def add_arrival(self, arrival: float) -> None:
        self._arrival = arrival

    def add_input(self, event: InputEvent) -> None:
        stated = None if self._arrival == event.ts else self._arrival
        if stated != self._stated:
            self._stated = stated
            self._window.append(TimeMark(ts=int(self._arrival), watermark=stated))
        self._window.append(event)

    def add_outputs(self, window_end: int, events: Iterable[OutputEvent]) -> None:
        if self._is_rough and not self._window and any(events):
            # A replay ends with its log, and a lost dinner may be reported after the last driver has left.
            self._window.append(TimeMark(ts=window_end))
            self._stated = None
        self._file.write(encode_lines(self._window))
        self._window.clear()
