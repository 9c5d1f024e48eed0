"""Getting on under a broker's quota, which aiokafka knows nothing of.

A broker cuts a fetch down to what the quota allows in its whole window of about ten seconds. With whatever else the
client has fetched in that window, that is mostly still too much. The broker then answers with nothing, and leaves the
connection unserved for as long again, orders and all. Small fetches get through.
"""

import math
import time

import structlog

_FEWEST_BYTES, _USUAL_BYTES = 8 << 10, 1 << 20
# With no throttling for this long, fetches double.
_CALM_S = 30.0
_WARN_EVERY_S = 600.0

log = structlog.get_logger()


class Quota:
    def __init__(self) -> None:
        self._fetch_bytes = math.inf
        self._cut_at = self._throttled_until = self._warned_at = -math.inf

    @property
    def throttles(self) -> bool:
        return time.monotonic() < self._throttled_until + _CALM_S

    def fetch_bytes(self, wanted: int) -> int:
        doublings = min(32, (time.monotonic() - self._cut_at) / _CALM_S)
        return int(min(wanted, self._fetch_bytes * 2 ** int(doublings)))

    def note_throttle(self, broker: str, seconds: float, *, is_fetch: bool) -> None:
        now = time.monotonic()
        self._throttled_until = max(self._throttled_until, now + seconds)
        if is_fetch:
            self._fetch_bytes, self._cut_at = max(_FEWEST_BYTES, self.fetch_bytes(_USUAL_BYTES) // 4), now
        if now - self._warned_at > _WARN_EVERY_S:
            self._warned_at = now
            remedy = "raise this client's quota, or input will fall behind"
            log.warning("broker_throttles", broker=broker, seconds=seconds, remedy=remedy)
