"""Playing logs into Kafka, so that the event clock sees the very windows that `replay` does."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dispatcher.events.batch import Batch
from dispatcher.events.control import LOG_VERSION, EndMark, LogHeader, TimeMark
from dispatcher.events.inputs import InputEvent
from dispatcher.replay.logs import Logs
from producers.player import Player

_FLUSH_EVENTS = 5000
_FLUSH_WINDOWS = 100
# Events closer together than this are sent as one batch.
_SHORTEST_PAUSE_S = 0.05


class _Window(NamedTuple):
    start: int
    end: int
    events: list[InputEvent]
    # None where the service will come to the same arrival and window by itself.
    arrivals: Sequence[float | None]
    final: bool


async def play(logs: Logs, speed: float | None, on_window: Callable[[int], None] = lambda sent: None) -> int:
    """Returns how many events were sent. At `speed` 60, an hour takes a minute; None is as fast as possible."""
    settings = logs.header.settings
    if logs.config.dispatch.progress == "observed" or "progress" in settings:
        settings = settings | {"progress": logs.config.dispatch.progress}
    sent, last = 0, None
    async with Player(logs.config.service) as player:
        pace = _Pace(player, speed)
        player.queue_for_all(LogHeader(version=LOG_VERSION, settings=settings, zones=logs.header.zones))
        for window in _windows(logs):
            if last is None or last.end != window.start:
                player.queue_for_all(TimeMark(ts=window.start))
            await pace.queue(window)
            player.queue_for_all((EndMark if window.final else TimeMark)(ts=window.end))
            sent, last = sent + len(window.events), window
            on_window(sent)
        if last and not last.final:
            player.queue_for_all(EndMark(ts=last.end))
        await player.flush()
    return sent


def _windows(logs: Logs) -> Iterator[_Window]:
    """A recorded log has a step for each partition of a window."""
    settings = logs.config.dispatch
    for end, group in groupby(logs.steps(), lambda step: step.window_end):
        steps = list(group)
        start, batch = max(0, end - settings.window_s), Batch.joined([step.batch for step in steps])
        arrivals = _arrivals_to_state(batch, start, end) if settings.progress == "observed" else [None] * len(batch)
        yield _Window(start, end, batch.events(), arrivals, steps[-1].final)


def _arrivals_to_state(batch: Batch, start: int, end: int) -> list[float | None]:
    """A partition sees only part of the log, so its watermark is the log's only at an event that moves both."""
    arrivals = np.nan_to_num(batch.arrivals, nan=end)
    is_evident = (batch.ts == arrivals) & (arrivals == np.maximum.accumulate(arrivals))
    is_evident &= (start <= batch.ts) & (batch.ts < end)
    return [None if evident else arrival for evident, arrival in zip(is_evident, arrivals.tolist(), strict=True)]


class _Pace:
    def __init__(self, player: Player, speed: float | None) -> None:
        self._player, self._speed = player, speed
        self._start: tuple[float, float] | None = None
        self._queued_events = self._queued_windows = 0

    async def queue(self, window: _Window) -> None:
        for event, arrival in zip(window.events, window.arrivals, strict=True):
            # An event from a wrong clock may lie outside its window.
            await self._wait_for(min(max(window.start, event.ts if arrival is None else arrival), window.end))
            if arrival is None:
                self._player.queue([event])
            else:
                self._player.queue_arrived(event, window.start, arrival)
            self._queued_events += 1
        await self._wait_for(window.end)
        self._queued_windows += 1

    async def _wait_for(self, ts: float) -> None:
        pause_s = 0.0
        if self._speed:
            first_ts, began_at = self._start = self._start or (ts, time.monotonic())
            pause_s = began_at + (ts - first_ts) / self._speed - time.monotonic()
        is_full = self._queued_events >= _FLUSH_EVENTS or self._queued_windows >= _FLUSH_WINDOWS
        if is_full or pause_s > _SHORTEST_PAUSE_S:
            await asyncio.gather(self._player.flush(), asyncio.sleep(pause_s))
            self._queued_events = self._queued_windows = 0
