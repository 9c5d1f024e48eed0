"""A policy is a named set of defaults."""

from collections.abc import Mapping

from dispatcher.settings.dispatch import Policy

DEFAULT_POLICY: Policy = "tuned"

POLICIES: Mapping[str, Mapping[str, object]] = {
    "paper": {},
    "tuned": {
        "direction_per_trip": True,
        "one_visit_per_door": True,
        "finish_weight": 0.1,
        "customer_weight": 1.0,
        "travel_weight": 0.1,
        "overtime_weight": 0.2,
        "longest_idle_first": True,
        "max_overtaken_s": 120,
        "nearest_drivers": 96,
        "improve": True,
        "plan_late": True,
        "any_direction_after_s": 600,
        "learn": True,
        "hold": True,
        "hold_margin_s": 30,
    },
}
