"""A run's settings in plain words, for a reader who knows neither the paper nor the manual."""

from dispatcher.settings import Settings

_POLICIES = {
    "paper": "The rules of Meituan's published dispatcher: each order is given out at once, and routes are kept short.",
    "tuned": "This dispatcher's default: it minimises customers' waiting, and gives an order out only when a driver "
    "has to leave for it.",
}
_ALGORITHMS = {
    "mri": "MRI (modified regret insertion) places first the order that would lose most by missing its best driver.",
    "mgi": "MGI (modified greedy insertion) places first the cheapest of the orders that the fewest drivers can take.",
    "ri": "RI (regret insertion) is the textbook form of MRI, and a baseline.",
    "gi": "GI (greedy insertion), a baseline, places first the order that adds least to a route.",
}


def explain_run(settings: Settings) -> str:
    search = " A search then improves the plan." if settings.improve else ""
    return f"{_POLICIES[settings.policy]} {_ALGORITHMS[settings.algorithm]}{search}"
