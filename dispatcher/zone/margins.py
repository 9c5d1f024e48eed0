"""How much a quote adds to what it foresees, and how a pool tunes that on its own orders.

A margin has two parts: one for the troubles of any order, and one that grows with the drivers' backlog. Each has a
factor. Some new orders are put on trial, with the times that a quote would have given them. A miss raises the factors
nine times as far as a hit lowers them, so they settle where one order in ten misses, whatever the cause.

Nothing is known of the backlog at a pre-order's hour. Its margin has a factor of its own, and its trial opens when it
comes due.
"""

import math

from dispatcher.planning.foresight import Sight, foresee, foresee_preorder, neighbourhood
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Window
from dispatcher.planning.planner import Planner
from dispatcher.planning.preorders import usual_trip_s
from dispatcher.zone.learning import with_slowness
from dispatcher.zone.newcomers import stand_in
from dispatcher.zone.state import Calibration, OrderState, PoolState, Trial

_MISSES = 0.1
# Before anything is learned, a margin is these seconds, and these shares of the way and of the backlog.
_LEAST_S, _OF_WAY, _OF_BACKLOG = 270, 0.3, 0.9
# A backlog below this counts for less. Few later orders go first while drivers keep up.
_LONG_BACKLOG_S = 2100
_MOST_TREND = 1.6
# A pre-order's margin starts at this many usual ones. Its trials count for less, since the factor serves other hours.
_PREORDER_MARGINS, _PREORDER_WEIGHT = 2, 0.3
# What one trial does to the logarithm of a factor, and to the share of the margin that the likeliest time takes.
_STEP, _MIDDLE_STEP = 0.18, 0.02
_LOWEST, _HIGHEST = -3.0, 1.5
# With more open trials than this, each counts for less: they all tell of the same rush.
_FULL_TRIALS = 160
_MOST_TRIALS_A_CLOSE = 8
# A pool whose promises this seldom come from quotes spends only every few closes on trials, once it has had its first.
_UNUSED, _UNUSED_EVERY, _FIRST_TRIALS = 0.3, 4, 60
# A promise this near to its trial's time, in shares of the wait and the backlog, seems to come from a quote.
_NEAR, _NEAR_OF_BACKLOG, _FOLLOWING_MEMORY = 0.05, 0.3, 0.95


def quoted_times(pool: PoolState, sight: Sight) -> tuple[int, int]:
    """The likeliest time, and the one that nine in ten keep."""
    calibration = pool.header.calibration or Calibration()
    margin_s = sum(_parts_s(pool, sight))
    return sight.dropoff_at + round(calibration.middle * margin_s), sight.dropoff_at + math.ceil(margin_s)


def _parts_s(pool: PoolState, sight: Sight) -> tuple[float, float]:
    calibration, inflow = pool.header.calibration or Calibration(), pool.header.inflow
    usual_s = _LEAST_S + _OF_WAY * sight.way_s
    if sight.backlog_s is None:
        return _PREORDER_MARGINS * usual_s * math.exp(calibration.preorder), 0
    backlog_s = _OF_BACKLOG * sight.backlog_s
    backlog_s *= min(1, sight.backlog_s / _LONG_BACKLOG_S)
    if inflow and inflow.slow:
        # It is the orders still to come that go first, so the same backlog costs more as a rush builds than as it ebbs.
        backlog_s *= min(_MOST_TREND, inflow.quick / inflow.slow) ** 2
    return usual_s * math.exp(calibration.usual), backlog_s * math.exp(calibration.backlog)


def open_trials(pool: PoolState, planner: Planner, window: Window, roads: RoadTimes | None) -> None:
    """Before the window's decision takes effect. One small plan serves all the trials of a close."""
    known, turn = pool.header.calibration, window.now // pool.settings.window_s
    if known and known.trials >= _FIRST_TRIALS and known.following < _UNUSED and turn % _UNUSED_EVERY:
        return
    _open_preorder_trials(pool, planner, window, roads)
    new = [order for order in window.orders if _is_new(pool.orders[order.order_id])]
    if not new:
        return
    around = neighbourhood(new[turn % len(new)], window.drivers, window.orders)
    new_ids = {order.order_id for order in new}
    tried = [order for order in around.rivals if order.order_id in new_ids][:_MOST_TRIALS_A_CLOSE]
    if not tried:
        return
    tried.sort(key=lambda order: (pool.orders[order.order_id].created_ts, order.order_id))
    tried_ids = {order.order_id for order in tried}
    around = around._replace(rivals=[order for order in around.rivals if order.order_id not in tried_ids])
    for order, sight in zip(tried, foresee(planner, window.now, tried, around, roads), strict=True):
        if isinstance(sight, Sight):
            _open_trial(pool, pool.orders[order.order_id], sight)


def _open_preorder_trials(pool: PoolState, planner: Planner, window: Window, roads: RoadTimes | None) -> None:
    states = [(order, pool.orders[order.order_id]) for order in window.orders]
    due = [(order, state) for order, state in states if state.reason == "scheduled" and not state.trial]
    for order, state in due[:_MOST_TRIALS_A_CLOSE]:
        [driver] = with_slowness(pool, [stand_in(order)])
        if isinstance(sight := foresee_preorder(planner, window.now, order, driver, roads), Sight):
            _put_on_trial(pool, state, Trial(*quoted_times(pool, sight), None, _PREORDER_WEIGHT))


def _is_new(state: OrderState) -> bool:
    return not (state.reason or state.attempt or state.trial or state.release or state.cause)


def _open_trial(pool: PoolState, state: OrderState, sight: Sight) -> None:
    calibration, promised_at = _calibration(pool), state.details.promised_at
    at, by = quoted_times(pool, sight)
    calibration.trials += 1
    near_s = _NEAR * (by - state.created_at) + _NEAR_OF_BACKLOG * (sight.backlog_s or 0)
    is_near = not state.has_default_promise and abs(promised_at - by) <= near_s
    calibration.following = round(_FOLLOWING_MEMORY * calibration.following + (1 - _FOLLOWING_MEMORY) * is_near, 3)
    # Plans steer by the promise. Where that was a quote, made a moment earlier, it is the time to judge.
    if calibration.following > 0.5 and abs(promised_at - by) <= (by - state.created_at) / 2:
        by = promised_at
    usual_s, backlog_s = _parts_s(pool, sight)
    weight = round(min(1, _FULL_TRIALS / (len(pool.on_trial) + 1)), 3)
    _put_on_trial(pool, state, Trial(at, by, round(backlog_s / (usual_s + backlog_s), 2), weight))


def _put_on_trial(pool: PoolState, state: OrderState, trial: Trial) -> None:
    state.trial = trial
    pool.on_trial.add(state.order_id)
    pool.changed_orders.add(state.order_id)


def _calibration(pool: PoolState) -> Calibration:
    """To change it."""
    pool.header.calibration, pool.header_changed = pool.header.calibration or Calibration(), True
    return pool.header.calibration


def judge_trials(pool: PoolState) -> None:
    """In a rush the endings come far too late. So a verdict counts once it is seen coming, until it proves false."""
    for order_id in sorted(pool.on_trial):
        state = pool.orders[order_id]
        trial = state.trial
        assert trial is not None
        if ending := state.ending:
            if ending.outcome in ("delivered", "presumed"):
                _count(pool, state, trial, (ending.at > trial.by) - _MISSES)
                _move_middle(_calibration(pool), trial, is_later=ending.at > trial.at)
            elif ending.outcome in ("expired", "stranded") or ending.at > trial.by:
                _count(pool, state, trial, 1 - _MISSES)
            else:
                _count(pool, state, trial, 0)
        elif state.status in ("paused", "scheduled") or state.returning:
            _count(pool, state, trial, 0)
        else:
            if (verdict := _verdict_so_far(pool, state, trial)) != trial.counted:
                _count(pool, state, trial, verdict)
            continue
        state.trial = None
        pool.on_trial.remove(order_id)


def _verdict_so_far(pool: PoolState, state: OrderState, trial: Trial) -> float:
    if state.is_in_route:
        route = pool.drivers[state.driver_id or ""].route
        if next((stop.at for stop in reversed(route) if stop.order_id == state.order_id), 0) > trial.by:
            return 1 - _MISSES
        return -_MISSES if state.status == "on_board" else 0
    # One with no driver is the likelier to miss, the more of its margin is gone. Steps spare the changelog.
    soonest = max(pool.now, state.details.ready_at) + usual_trip_s(state.details, pool.settings_in(state.zone))
    quarters = 4 * (soonest - trial.at) // max(1, trial.by - trial.at)
    return (1 - _MISSES) * min(max(quarters, 0), 4) / 4


def _count(pool: PoolState, state: OrderState, trial: Trial, verdict: float) -> None:
    """In place of what the trial has counted for so far."""
    calibration, step = _calibration(pool), _STEP * trial.weight * (verdict - trial.counted)
    if trial.backlog_share is None:
        calibration.preorder = _bounded(calibration.preorder + step)
    else:
        calibration.usual = _bounded(calibration.usual + step * (1 - trial.backlog_share))
        calibration.backlog = _bounded(calibration.backlog + step * trial.backlog_share)
    trial.counted = verdict
    pool.changed_orders.add(state.order_id)


def _bounded(logarithm: float) -> float:
    return round(min(max(logarithm, _LOWEST), _HIGHEST), 4)


def _move_middle(calibration: Calibration, trial: Trial, *, is_later: bool) -> None:
    step = _MIDDLE_STEP * trial.weight * (is_later - 0.5)
    calibration.middle = round(min(max(calibration.middle + step, 0), 1), 4)
