"""The locations that keep a driver on offer through a shift, since the dispatcher passes over a silent one."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from dispatcher.events.inputs import DriverLocation, OrderCreated
from producers.importing.time_cells import DAY_S

_INTERVAL_S = 3600
# For the log's header. They let a replay do with so few locations, and with deliveries that follow no route of ours.
TIMEOUTS = {"driver_timeout_s": _INTERVAL_S + 300, "driver_lost_s": _INTERVAL_S + 300, "overdue_s": DAY_S}
# A driver who fell silent at the shift's end would count as lost, with the last trip's food on board.
_TAIL_S = 45 * 60
# Drivers report only this near to an order, so that one stray date does not fill the log with years of locations.
_MARGIN_S = 3 * 3600


def driver_tracks(shifts: Sequence[DriverLocation], orders: Sequence[OrderCreated]) -> list[Iterator[DriverLocation]]:
    """Each driver's events by time. Shifts and orders come sorted by time."""
    by_driver = defaultdict(list)
    for shift in shifts:
        by_driver[shift.zone, shift.driver_id].append(shift)
    spans = _busy_spans(orders)
    return [_track(own, spans) for own in by_driver.values()]


def _busy_spans(orders: Sequence[OrderCreated]) -> list[range]:
    spans: list[range] = []
    for order in orders:
        placed_s = int(order.ts)
        done_s = min(max(placed_s, order.ready_at or 0, order.promised_at or 0), placed_s + DAY_S)
        span = range(placed_s - _MARGIN_S, done_s + _MARGIN_S)
        if spans and span.start <= spans[-1].stop:
            spans[-1] = range(spans[-1].start, max(spans[-1].stop, span.stop))
        else:
            spans.append(span)
    return spans


def _track(shifts: list[DriverLocation], spans: list[range]) -> Iterator[DriverLocation]:
    latest_end_s = 0
    for shift, stop_s in zip(shifts, [*(shift.ts for shift in shifts[1:]), math.inf], strict=True):
        if isinstance(shift.shift_ends_at, int):
            # A short shift inside a longer one does not cut that one off.
            latest_end_s = max(latest_end_s, shift.shift_ends_at)
            shift = replace(shift, shift_ends_at=latest_end_s)
            stop_s = min(stop_s, latest_end_s + _TAIL_S)
        yield from _through_shift(shift, stop_s, spans)


def _through_shift(shift: DriverLocation, stop_s: float, spans: list[range]) -> Iterator[DriverLocation]:
    yield shift
    last_s = int(shift.ts)
    for span in spans:
        for ts in range(max(last_s + _INTERVAL_S, span.start), int(min(stop_s, span.stop)), _INTERVAL_S):
            # The dispatcher forgets a driver after a day's silence, so a long pause ends with all the details again.
            if ts - last_s > DAY_S // 2:
                yield replace(shift, ts=ts)
            else:
                yield DriverLocation(ts=ts, zone=shift.zone, driver_id=shift.driver_id, position=shift.position)
            last_s = ts
