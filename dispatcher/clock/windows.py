"""Window arithmetic. A window is `[end - window_s, end)`, and `end` is a multiple of `window_s`."""

from collections.abc import Callable, Iterator


def window_end_of(ts: float, window_s: int) -> int:
    """The end of the window that holds `ts`."""
    return last_window_end(ts, window_s) + window_s


def last_window_end(ts: float, window_s: int) -> int:
    """The end of the latest window that is over at `ts`."""
    return int(ts // window_s) * window_s


def empty_windows(after: int | None, before: int, window_s: int, is_settled: Callable[[], bool]) -> Iterator[int]:
    """The window ends to close between two others, when no event falls in them.

    Once nothing is under way, only the last of them is left, so a night or a year costs one close.
    """
    end = before if after is None else after + window_s
    while end < before:
        if is_settled():
            end = before - window_s
        yield end
        end += window_s
