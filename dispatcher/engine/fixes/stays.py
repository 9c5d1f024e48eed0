"""A stay is time that travel does not explain: a run of steps that are each far slower than the driver's pace.

So a standing phone, a phone that reports by distance and a driver indoors are one case. Only the blur differs.
"""

from dispatcher.engine.fixes.rows import GAP, NOT_YET, OVER, apart_m, eastward
from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.problem import Row, Rows

# Fixes further apart in time than this leave a gap, unless they are this close.
GAP_S, _CLOSE_M = 90, 300
# A step is still below this share of the pace. A stay goes on this near its centre, and further by still steps.
_STILL, _RADIUS_M, _WALK_M = 0.55, 70, 100
# Two fixes of a standing phone lie up to this far apart, and one as a rule this far from the truth.
NOISE_M, _ERROR_M = 40, 12
# A phone that stands silent for this long is quiet. A late fix shows a stay from this much spare time.
_REST_S, _OVERDUE_S = 150, 40
_PACE_MEMORY = 0.8


@inlined
def pace_mps(reading: Row, phone: Row) -> float:
    return float(phone.pace_mps or (phone.speed_mps or reading.speed_mps) / reading.detour)


@inlined
def averaged(usual: float, value: float) -> float:
    return round(0.7 * usual + 0.3 * value if usual else value, 1)


@kernel
def place(reading: Row, phone: Row, fix: Row, stays: Rows, is_busy: bool) -> None:
    """Puts the driver at the fix. Nothing is known of the way there."""
    end_stay(reading, phone, fix.phone, stays, is_busy, OVER, 0.0)
    phone.fix_at = phone.standing_since = fix.at
    phone.east = phone.standing_east = fix.east
    phone.north = phone.standing_north = fix.north
    phone.spare_s = 0


@kernel
def step(reading: Row, phone: Row, fix: Row, stays: Rows, is_busy: bool) -> None:
    """Moves the driver from their last believed fix to this one."""
    since, pace = max(phone.fix_at, phone.available_at), pace_mps(reading, phone)
    seconds, step_m = fix.at - since, apart_m(reading, phone.east, phone.north, fix.east, fix.north)
    if seconds == 0 and step_m == 0:
        return
    spare_s, is_still = (
        max(0.0, seconds - step_m / pace),
        step_m < max(_STILL * pace * seconds, min(NOISE_M, 0.85 * pace * seconds)),
    )
    has_rested = is_still and seconds > max(_REST_S if step_m < NOISE_M else 60, 2.5 * phone.step_s)
    # A fix that is overdue says that the step was slow, however long it is.
    is_still |= spare_s >= _OVERDUE_S and seconds > 1.6 * phone.step_s > 0
    if phone.stay_weight:
        off_m = apart_m(reading, phone.stay_east, phone.stay_north, fix.east, fix.north)
        if off_m > (_WALK_M + phone.blur_m / 2 + step_m / 2 if is_still else _RADIUS_M):
            end_stay(reading, phone, fix.phone, stays, is_busy, OVER, 0.0 if is_still else spare_s)
    if is_still or phone.stay_weight:
        _extend_stay(reading, phone, fix, since, step_m, spare_s)
    if is_busy and seconds > GAP_S and step_m > _CLOSE_M:
        gap = _add(reading, stays, fix.phone, GAP, since, fix.at)
        gap.east, gap.north, gap.to_east, gap.to_north = phone.east, phone.north, fix.east, fix.north
    if not reading.is_feed_silent:
        _note_habits(phone, seconds, step_m, is_still, has_rested)
    _note_motion(reading, phone, fix, pace)
    phone.fix_at, phone.east, phone.north, phone.spare_s = fix.at, fix.east, fix.north, 0.0 if is_still else spare_s
    if is_still and phone.quietness > 0 and step_m > _RADIUS_M:
        # The phone speaks again because it has moved on.
        end_stay(reading, phone, fix.phone, stays, is_busy, OVER, 0.0)


@inlined
def _extend_stay(reading: Row, phone: Row, fix: Row, since: float, step_m: float, spare_s: float) -> None:
    """The centre is a mean of the steps' middles, in which a short step counts for more."""
    if not phone.stay_weight:
        phone.stay_since, phone.stay_steps = since - phone.spare_s, 0
        phone.entry_east = phone.stay_east = phone.east
        phone.entry_north = phone.stay_north = phone.north
    weight = (spare_s + 0.1 * (fix.at - since) + 0.001) / (1 + (step_m / NOISE_M) ** 2)
    phone.stay_weight += weight
    phone.stay_steps += 1
    share, half_east = weight / phone.stay_weight, eastward(reading, phone.east, fix.east) / 2
    phone.stay_east += share * eastward(reading, phone.stay_east, phone.east + half_east)
    phone.stay_north += share * ((phone.north + fix.north) / 2 - phone.stay_north)
    phone.blur_m = round(phone.blur_m + share * (step_m / 2 - phone.blur_m), 1)


@kernel
def end_stay(reading: Row, phone: Row, number: int, stays: Rows, is_busy: bool, kind: int, spare_s: float) -> None:
    """Gives out the stay, less the ways into it and out of it. One that is UNDER_WAY goes on."""
    if not phone.stay_weight:
        return
    east, north, pace = phone.stay_east, phone.stay_north, pace_mps(reading, phone)
    way_in_m = apart_m(reading, phone.entry_east, phone.entry_north, east, north)
    way_out_m = apart_m(reading, east, north, phone.east, phone.north)
    began_at = phone.stay_since + max(0.0, way_in_m - _ERROR_M) / pace
    ended_at = phone.fix_at + spare_s - max(0.0, way_out_m - _ERROR_M) / pace
    if is_busy and ended_at > began_at:
        stay = _add(reading, stays, number, kind, round(began_at), round(ended_at))
        stay.east, stay.north = round(eastward(reading, 0.0, east), 6), round(north, 6)
        stay.blur_m, stay.steps = phone.blur_m, phone.stay_steps
    if kind == OVER:
        phone.stay_weight = 0
        if not phone.crossings:
            # A second phone may have been left here.
            phone.rival_at, phone.rival_fixes = phone.fix_at, 0
            phone.rival_east = phone.origin_east = east
            phone.rival_north = phone.origin_north = north


@inlined
def _add(reading: Row, stays: Rows, number: int, kind: int, began_at: float, ended_at: float) -> Row:
    stay = stays[reading.stays]
    reading.stays += 1
    stay.phone, stay.kind, stay.began_at, stay.ended_at = number, kind, began_at, ended_at
    return stay


@inlined
def _note_habits(phone: Row, seconds: float, step_m: float, is_still: bool, has_rested: bool) -> None:
    if has_rested and step_m < 2 * _CLOSE_M:
        phone.quietness = min(3, max(0, phone.quietness) + 2)
        if step_m < NOISE_M or seconds > 2 * phone.heartbeat_s:
            phone.heartbeat_s = seconds * (step_m < NOISE_M)
    elif step_m < NOISE_M and is_still:
        phone.quietness = max(-3, phone.quietness - 1)
    elif not is_still and seconds <= GAP_S:
        phone.step_m, phone.step_s = averaged(phone.step_m, step_m), averaged(phone.step_s, seconds)


@inlined
def _note_motion(reading: Row, phone: Row, fix: Row, pace: float) -> None:
    moved_m = apart_m(reading, phone.standing_east, phone.standing_north, fix.east, fix.north)
    if moved_m > reading.standing_m or phone.standing_since == NOT_YET:
        # A step from a standstill, or across a gap, holds time that was not spent moving.
        seconds = fix.at - phone.standing_since
        if 0 < seconds <= GAP_S:
            phone.pace_mps = round(_PACE_MEMORY * pace + (1 - _PACE_MEMORY) * min(moved_m / seconds, 3 * pace), 2)
        phone.standing_since, phone.standing_east, phone.standing_north = fix.at, fix.east, fix.north
