"""What keeps this instance or its partitions from working, for the health paths, the metric and the log."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Mapping

import structlog

from dispatcher.stream.kafka.logins import Logins
from dispatcher.stream.standing import Failures, Standing

_WATCH_EVERY_S = 1.0

log = structlog.get_logger()


class Health:
    def __init__(self, stuck_after_s: float, window_s: float, logins: Logins) -> None:
        # What keeps the instance as a whole from working, if anything.
        self.obstacle: str | None = "starting"
        # Of its tries to join the group.
        self.failures = Failures()
        # The partitions of its last assignment. They stay its own when it falls out of the group.
        self.standings: dict[int, Standing] = {}
        self._stuck_after_s, self._window_s, self._logins = stuck_after_s, window_s, logins
        self._outage: str | None = None
        self._is_broker_down = False

    def standing_of(self, number: int) -> Standing:
        """To join the group again does not make a stuck partition a new one."""
        return self.standings.get(number) or Standing(self._stuck_after_s, self._window_s)

    def report_broker_down(self, brokers: str, error: str) -> None:
        """Unless it is a refused login, which has its own line in the log."""
        if self._logins.refusal:
            self._outage = self.obstacle = error
            return
        if not self._is_broker_down:
            log.warning("broker_unavailable", brokers=brokers, error=error)
        self._is_broker_down = True
        self._outage = self.obstacle = f"the broker is unavailable: {error}"

    def report_broker_up(self, obstacle: str | None) -> None:
        if self._is_broker_down:
            log.info("broker_available")
        self._is_broker_down, self._outage, self.obstacle = False, None, obstacle

    def report_joined(self, standings: dict[int, Standing]) -> None:
        self.report_broker_up(None)
        self.failures.clear()
        self.standings = standings

    def why_unready(self) -> str | None:
        restoring = sorted(number for number, standing in self.standings.items() if not standing.is_running)
        problem = self.obstacle or (f"restoring partitions {restoring}" if restoring else None)
        return "; ".join(filter(None, [problem, _described(self._stuck())])) or None

    def why_unhealthy(self) -> str | None:
        """A broker that is down is no cause: a restart would not mend it."""
        refusal = self._logins.refusal
        if refusal and time.monotonic() - refusal.first_at > self._stuck_after_s:
            if stuck := self._stuck():
                return _described(stuck)
            if self._outage:
                return refusal.cause
        if self.failures.unexplained_s > self._stuck_after_s:
            return f"the instance cannot join its group: {self._outage or self.obstacle}"
        return _described(
            {
                number: self._cause_of(standing)
                for number, standing in self.standings.items()
                if standing.has_waited_or_failed_too_long or (standing.stands_still and not self.obstacle)
            }
        )

    async def watch(self, set_stuck_count: Callable[[int], None]) -> None:
        """It asks no broker, so that none can hold it up."""
        known: dict[int, str | None] = {}
        while True:
            stuck = self._stuck()
            set_stuck_count(len(stuck))
            for number in sorted(stuck.keys() - known.keys()):
                log.warning("partition_stuck", partition=number, cause=stuck[number] or "it stands still")
            for number in sorted((known.keys() - stuck.keys()) & self.standings.keys()):
                log.info("partition_resumed", partition=number)
            known = stuck
            await asyncio.sleep(_WATCH_EVERY_S)

    def _stuck(self) -> dict[int, str | None]:
        return {number: self._cause_of(standing) for number, standing in self.standings.items() if standing.is_stuck}

    def _cause_of(self, standing: Standing) -> str | None:
        """Behind a refused login, a partition's own errors are only timeouts."""
        refusal = self._logins.refusal
        return standing.wait or (refusal.cause if refusal else standing.cause or self._outage)


def _described(causes: Mapping[int, str | None]) -> str | None:
    numbers = defaultdict(list)
    for number in sorted(causes):
        numbers[causes[number]].append(number)
    lines = (
        f"the window loop is stuck on partitions {each}" + (f": {cause}" if cause else "")
        for cause, each in numbers.items()
    )
    return "; ".join(lines) or None
