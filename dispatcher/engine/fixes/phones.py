"""What to believe of a phone: its clock may be wrong, so may its fixes, and there may be two of it."""

import math

import numpy as np

from dispatcher.engine.fixes.rows import (
    CLOCK,
    CONFLICT,
    FIX,
    HEARD,
    NOT_YET,
    PHONE,
    READING,
    SET_BACK,
    STAY,
    UNDER_WAY,
    apart_m,
)
from dispatcher.engine.fixes.stays import NOISE_M, averaged, end_stay, pace_mps, place, step
from dispatcher.engine.jit import brief_entry, inlined, kernel
from dispatcher.engine.problem import NONE, Indices, Row, Rows

# Clocks that agree still differ by this much, and a record may take this long beyond its window to come.
_AHEAD_AFTER_S, _BEHIND_AFTER_S = 5, 30
_WRONG_CLOCK_AHEAD_S, _WRONG_CLOCK_BEHIND_S = 120, 900
# Old records that are sent again come all at once. Those of a clock that was set back keep coming.
_SET_BACK_AFTER_S = 30
# A step is a jump if it is this much longer than the top speed allows. Later fixes may prove a faster driver right.
_JUMP_SLACK_M, _CITY_SPEED_MPS, _TOP_SPEED_MPS, _TIMES_OWN_SPEED = 200, 25, 70, 2.5
_FIXES_TO_CONVINCE, _LOOK_AHEAD = 3, 1000
# A rival track is kept for this long after its last fix, and no longer silence is a habit.
RIVAL_S = _LONGEST_INTERVAL_S = 900


def warm_up() -> None:
    rules, phones, fixes, heard, stays = (np.zeros(1, row.dtype) for row in (READING, PHONE, FIX, HEARD, STAY))
    find_places(fixes, 1, 0.0)
    read_fixes(rules, phones, np.zeros(1, bool), fixes, np.zeros(0, np.int64), heard, stays)


@brief_entry
def find_places(fixes: Rows, phones: int, now: float) -> None:
    """A phone's records are read by `ts`. One from the future goes before all that came after it."""
    earliest = np.full(phones, np.inf)
    for index in range(len(fixes) - 1, -1, -1):
        fix = fixes[index]
        fix.arrival = now if math.isnan(fix.arrival) else fix.arrival
        if fix.ts > fix.arrival + _AHEAD_AFTER_S:
            fix.place = np.nextafter(min(earliest[fix.phone], fix.arrival), -np.inf)
        else:
            # A sign-off is last in its instant.
            fix.place = np.nextafter(fix.ts, np.inf) if math.isnan(fix.east) else fix.ts
            earliest[fix.phone] = min(earliest[fix.phone], fix.ts)


@brief_entry
def read_fixes(rules: Rows, phones: Rows, busy: Rows, fixes: Rows, sequence: Indices, heard: Rows, stays: Rows) -> int:
    """Reads each phone's records, fills in `heard` and the stays of busy drivers, and counts the phones."""
    reading, count, first = rules[0], 0, 0
    for last in range(len(sequence)):
        newest = fixes[sequence[last]]
        if last + 1 < len(sequence) and fixes[sequence[last + 1]].phone == newest.phone:
            continue
        phone, news, is_busy = phones[newest.phone], heard[count], busy[newest.phone]
        news.phone, news.fix = newest.phone, NONE
        # A standing phone may repeat the time of its last fix, which says nothing about its clock.
        is_repeating, lag_s = newest.ts == phone.stamped_at, newest.arrival - newest.ts
        for position in range(first, last + 1):
            fix = fixes[sequence[position]]
            if _comes_again(fixes, sequence, position, last):
                fix.stamp = min(fix.ts, fix.arrival)
                continue
            if _is_timely(reading, phone, fix, news, lag_s, is_repeating) and _follow(
                reading, phone, fix, news, stays, is_busy
            ):
                news.fix = sequence[position]
        end_stay(reading, phone, newest.phone, stays, is_busy, UNDER_WAY, 0.0)
        if not is_repeating and newest.ts >= max(phone.stamped_at, phone.offline_at):
            is_wrong = not -_WRONG_CLOCK_AHEAD_S <= lag_s <= _WRONG_CLOCK_BEHIND_S + reading.window_s
            news.remarks |= CLOCK * (is_wrong != (phone.clock_ahead_s != 0))
            phone.clock_ahead_s = -lag_s if is_wrong else 0
        news.seen_at, news.stamped_at, news.offline_at = phone.seen_at, phone.stamped_at, phone.offline_at
        news.fix_at, news.standing_since = max(phone.fix_at, phone.standing_since), phone.standing_since
        count, first = count + 1, last + 1
    return count


@inlined
def _comes_again(fixes: Rows, sequence: Indices, position: int, last: int) -> bool:
    """Of a location that came twice, the later one counts."""
    fix = fixes[sequence[position]]
    for later in range(position + 1, min(last, position + _LOOK_AHEAD) + 1):
        other = fixes[sequence[later]]
        if (fix.ts, fix.east, fix.north, fix.accuracy_m) == (other.ts, other.east, other.north, other.accuracy_m):
            other.available_at = fix.available_at if math.isnan(other.available_at) else other.available_at
            other.speed_mps = fix.speed_mps if math.isnan(other.speed_mps) else other.speed_mps
            return True
        if other.place != fix.place and fix.ts <= fix.arrival + _AHEAD_AFTER_S:
            break
    return False


@inlined
def _is_timely(reading: Row, phone: Row, fix: Row, news: Row, lag_s: float, is_repeating: bool) -> bool:
    """Gives the record its rank and its time, and says whether it is the phone's newest location."""
    fix.stamp, fix.at = fix.ts, fix.ts + (lag_s if lag_s > reading.window_s + _BEHIND_AFTER_S else 0)
    is_ahead = fix.ts > fix.arrival + _AHEAD_AFTER_S
    if is_ahead:
        # It outranks what came before it, and nothing that comes later.
        fix.stamp = np.nextafter(max(phone.stamped_at, phone.offline_at), np.inf)
        fix.at = min(fix.arrival, fix.ts + min(lag_s, 0))
    elif is_repeating or fix.at >= fix.arrival:
        fix.at = fix.arrival
    if math.isnan(fix.east):
        fix.at = fix.at if fix.stamp > phone.offline_at else NOT_YET
        phone.offline_at = max(phone.offline_at, fix.stamp)
        return False
    silent_s = fix.arrival - phone.seen_at
    if silent_s > 0:
        if silent_s <= _LONGEST_INTERVAL_S and phone.stamped_at > phone.offline_at and not reading.is_feed_silent:
            phone.interval_s = averaged(phone.interval_s, silent_s)
        phone.seen_at = fix.arrival
    if fix.stamp < phone.stamped_at or fix.stamp <= phone.offline_at:
        if not phone.stale_fixes or fix.ts < phone.stale_ts:
            phone.stale_fixes, phone.stale_since, phone.stale_ts = 1, fix.arrival, fix.ts
        phone.stale_fixes, phone.stale_ts = phone.stale_fixes + (fix.ts > phone.stale_ts), fix.ts
        if phone.stale_fixes < _FIXES_TO_CONVINCE or fix.arrival - phone.stale_since < _SET_BACK_AFTER_S:
            reading.stale += 1
            return False
        phone.offline_at, fix.at, news.remarks = NOT_YET, fix.arrival, news.remarks | SET_BACK
    # A fix from the future is nothing to judge the next true one by.
    phone.fix_at = NOT_YET if phone.is_ahead and not is_ahead else phone.fix_at
    phone.stamped_at, phone.is_ahead, phone.stale_fixes, fix.at = fix.stamp, is_ahead, 0, max(fix.at, phone.fix_at)
    phone.available_at = phone.available_at if math.isnan(fix.available_at) else fix.available_at
    phone.speed_mps = phone.speed_mps if math.isnan(fix.speed_mps) else fix.speed_mps
    return True


@kernel
def _follow(reading: Row, phone: Row, fix: Row, news: Row, stays: Rows, is_busy: bool) -> bool:
    """Whether the fix moves the driver. If not, it joins the rival track."""
    step_m = apart_m(reading, phone.east, phone.north, fix.east, fix.north)
    rival_m = apart_m(reading, phone.rival_east, phone.rival_north, fix.east, fix.north)
    if fix.at - phone.rival_at > RIVAL_S:
        rival_m, phone.crossings = math.inf, 0
    if fix.accuracy_m > reading.max_accuracy_m:
        is_vague = phone.standing_since != NOT_YET and step_m <= fix.accuracy_m
        if is_vague or not _rival_wins(reading, phone, fix, news, rival_m):
            reading.inaccurate += 1
            return False
    elif phone.fix_at != NOT_YET and _is_jump(reading, phone, fix, step_m, rival_m):
        if not _rival_wins(reading, phone, fix, news, rival_m):
            reading.jump += 1
            return False
    # Until `available_at`, a position may be where the driver is going to be.
    elif phone.fix_at != NOT_YET and phone.available_at <= fix.at:
        phone.rival_fixes = 0
        step(reading, phone, fix, stays, is_busy)
        return True
    phone.rival_fixes = 0
    place(reading, phone, fix, stays, is_busy)
    return True


@inlined
def _is_jump(reading: Row, phone: Row, fix: Row, step_m: float, rival_m: float) -> bool:
    # A driver who states when they are free may state the place where that will be.
    seconds = max(fix.at, phone.available_at) - phone.fix_at
    if rival_m < 1.5 * NOISE_M and step_m > 2.5 * NOISE_M:
        # Back at the rival's place: too soon, or that is known to be another phone.
        return bool(fix.at - phone.conflict_at < RIVAL_S or step_m > 2 * pace_mps(reading, phone) * seconds)
    own_mps = max(phone.pace_mps, phone.speed_mps or reading.speed_mps)
    return bool(step_m - _JUMP_SLACK_M > max(_CITY_SPEED_MPS, _TIMES_OWN_SPEED * own_mps) * seconds)


@kernel
def _rival_wins(reading: Row, phone: Row, fix: Row, news: Row, rival_m: float) -> bool:
    """A run of fixes that agree is believed after all. Of two phones that take turns, it is the one that moves."""
    seconds = fix.at - phone.rival_at
    if rival_m > _JUMP_SLACK_M + fix.accuracy_m + (
        _TOP_SPEED_MPS * seconds if phone.rival_fixes else 15 * min(seconds, 60)
    ):
        phone.origin_east, phone.origin_north, phone.rival_fixes, phone.crossings = fix.east, fix.north, 0, 0
    elif not phone.rival_fixes and fix.accuracy_m <= reading.max_accuracy_m:
        phone.crossings += 1
    phone.rival_fixes += not phone.rival_fixes or seconds > 0 or rival_m > 0
    phone.rival_at, phone.rival_east, phone.rival_north = fix.at, fix.east, fix.north
    if phone.crossings >= _FIXES_TO_CONVINCE:
        news.remarks |= CONFLICT * (fix.at - phone.conflict_at >= RIVAL_S)
        phone.conflict_at = fix.at
    if fix.at - phone.conflict_at < RIVAL_S and fix.at - phone.fix_at < 2 * RIVAL_S:
        has_moved = apart_m(reading, phone.origin_east, phone.origin_north, fix.east, fix.north) > reading.standing_m
        wins = has_moved and (fix.at - phone.standing_since > 60 or phone.rival_fixes >= _FIXES_TO_CONVINCE)
    else:
        wins = phone.rival_fixes >= _FIXES_TO_CONVINCE
    if wins:
        phone.rival_east = phone.origin_east = phone.east
        phone.rival_north = phone.origin_north = phone.north
    return bool(wins)
