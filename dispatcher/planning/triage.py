"""Planning a window that is too much work to plan whole: in batches, the most urgent orders first."""

from collections import Counter
from random import Random

import numpy as np

from dispatcher.engine.problem import DEFERRED, NEVER, NONE, Problem
from dispatcher.planning.stages import NARROW_CIRCLE, by_urgency, run_plain_stages
from dispatcher.settings.dispatch import Settings

# Batches grow from one order, which is decided whatever it costs.
_GROWTH, _LARGEST_BATCH = 4, 1024
# What a batch spends in Python on each order and stop of the window.
_SORTING_WORK = 20


def run_triage(problem: Problem, settings: Settings, most_work: int) -> dict[str, float]:
    """As `run_stages`, without the search. The orders that the work does not reach are deferred."""
    rules, orders = problem.rules[0], problem.orders
    rules["nearest_drivers"] = min(rules["nearest_drivers"] or NARROW_CIRCLE, NARROW_CIRCLE)
    queue, size, random = by_urgency(problem, np.arange(len(orders))), 1, Random(int(rules["now"]))
    seconds: Counter[str] = Counter()
    while len(queue):
        batch, rules["most_work"] = queue[:size], most_work if size > 1 else NEVER
        seconds.update(run_plain_stages(problem, batch, settings))
        if rules["work"] > most_work:
            break
        rules["work"] += _SORTING_WORK * len(problem.stops)
        queue = queue[size:]
        if (orders["driver"][batch] != NONE).any() or rules["work"] * _GROWTH**2 < most_work:
            size = min(_GROWTH * size, _LARGEST_BATCH)
        elif len(queue) and 2 * rules["work"] > most_work:
            # Urgent orders that nobody can take must not use up every close. Each close goes on from another place.
            queue = np.roll(queue, -random.randrange(len(queue)))
    deferred = queue[orders["driver"][queue] == NONE]
    orders["reason"][deferred], orders["step"][deferred], orders["overdue"][deferred] = DEFERRED, rules["steps"], False
    return dict(seconds)
