"""The wall clock: a window closes when its time has come, on every event read by then."""

import time
from functools import partial

import structlog

from dispatcher.clock.windows import last_window_end, window_end_of
from dispatcher.events.batch import Batch
from dispatcher.stream.checkpoint import HeldEvent
from dispatcher.stream.held import batch_of
from dispatcher.stream.partition import SOON_S
from dispatcher.stream.reading import offset_ranges
from dispatcher.stream.tenure import POLL_S, Tenure

# Who has not been at the inputs' ends for this long was frozen, cut off or overloaded, and has a backlog.
_BEHIND_AFTER_S = 5.0

log = structlog.get_logger()


class WallTime:
    def __init__(self, tenure: Tenure, held: list[HeldEvent]) -> None:
        """`held` is what an earlier run on the event clock left."""
        self._tenure, self._partition = tenure, tenure.partition
        self._settings = tenure.partition.config.dispatch
        self._caught_up_at = self._closed_at = 0.0
        self._partition.apply(batch_of(held, self._partition))
        self._partition.outbox.extend(self._partition.changelog, ((event.key, None) for event in held))
        self._partition.checkpoint.feeds = []

    async def run(self) -> None:
        window_s, closed = self._settings.window_s, self._partition.checkpoint.closed
        due = window_end_of(time.time() if closed is None else closed, window_s)
        if due > time.time() + 2 * window_s:
            log.warning("clock_behind_state", partition=self._partition.number, next_close=due)
        await self._read_backlog()
        restored_at = time.time()
        self._partition.commit_within(SOON_S)
        while self._tenure.goes_on():
            if time.time() < due:
                await self._read(due - time.time())
            elif self._is_behind():
                await self._read_backlog()
            else:
                # However many windows were missed, there is one close, on the latest positions.
                self._closed_at = time.time()
                window_end = max(due, last_window_end(self._closed_at, window_s))
                close = partial(self._partition.close, window_end, max(window_end, restored_at))
                await self._tenure.context.turns.run(close)
                await self.commit()
                due = window_end + window_s

    async def commit(self) -> None:
        await self._tenure.commit()

    def _is_behind(self) -> bool:
        """Also when closes follow each other so fast that they leave no time to read."""
        return self._caught_up_at < max(self._closed_at, time.time() - _BEHIND_AFTER_S)

    async def _read_backlog(self) -> None:
        tenure, inputs = self._tenure, self._partition.inputs
        ranges = await offset_ranges(tenure.context.cluster, inputs, committed_only=True)
        for source in inputs:
            while await tenure.consumer.position(source) < ranges[source].stop and tenure.goes_on():
                await self._read(POLL_S)
        self._caught_up_at = time.time()

    async def _read(self, wait_s: float) -> None:
        for records in (await self._tenure.fetch(self._partition.inputs, wait_s)).values():
            now = time.time()
            arrivals = records.arrivals(now)
            for piece in self._partition.sort_out(records, now):
                if isinstance(piece, Batch):
                    self._partition.apply(piece.arrived(arrivals[piece.indexes]))
        self._partition.move_to(await self._tenure.positions())
        if all(map(self._tenure.is_at_end, self._partition.inputs)):
            self._caught_up_at = max(self._caught_up_at, min(map(self._tenure.heard_at, self._partition.inputs)))
        if self._tenure.is_commit_due:
            await self.commit()
