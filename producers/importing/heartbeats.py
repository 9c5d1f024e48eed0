"""The locations that keep a driver on offer through a shift, since the dispatcher passes over a silent one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from dispatcher.events.inputs import DriverLocation

# Within the default `driver_timeout_s`.
_INTERVAL_S = 120
# A driver who fell silent at the shift's end would count as lost, with the last trip's food on board.
_TAIL_S = 45 * 60
# How long a shift may outlast the last order, or begin before the first, and still be worth reporting.
_MARGIN_S = 3 * 3600


def driver_tracks(
    shifts: Sequence[DriverLocation], first_order_s: int, last_order_s: int
) -> Iterator[Iterator[DriverLocation]]:
    """Each driver's events by time. `shifts` are sorted by their start."""
    by_driver = defaultdict(list)
    for shift in shifts:
        by_driver[shift.zone, shift.driver_id].append(shift)
    return (_track(own, first_order_s - _MARGIN_S, last_order_s + _MARGIN_S) for own in by_driver.values())


def _track(shifts: list[DriverLocation], from_s: int, until_s: int) -> Iterator[DriverLocation]:
    next_starts = [int(shift.ts) for shift in shifts[1:]] + [until_s]
    latest_end_s = 0
    for shift, next_start_s in zip(shifts, next_starts, strict=True):
        stop_s = min(next_start_s, until_s)
        if isinstance(shift.shift_ends_at, int):
            # A short shift inside a longer one does not cut that one off.
            latest_end_s = max(latest_end_s, shift.shift_ends_at)
            shift = replace(shift, shift_ends_at=latest_end_s)
            stop_s = min(stop_s, latest_end_s + _TAIL_S)
        yield shift
        for ts in range(max(int(shift.ts) + _INTERVAL_S, from_s), stop_s, _INTERVAL_S):
            yield DriverLocation(ts=ts, zone=shift.zone, driver_id=shift.driver_id, position=shift.position)
