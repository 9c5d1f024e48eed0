"""A policy is a named set of defaults."""

from collections.abc import Mapping

from dispatcher.settings.dispatch import Policy

DEFAULT_POLICY: Policy = "paper"

POLICIES: Mapping[str, Mapping[str, object]] = {
    "paper": {},
    "tuned": {
        "finish_weight": 0.0,
        "customer_weight": 1.0,
        "travel_weight": 0.3,
        "nearest_drivers": 96,
        "improve": True,
        "hold": True,
    },
}
