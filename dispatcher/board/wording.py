"""The dispatcher's codes in plain words. A code that has none here is shown as it is."""

from collections.abc import Mapping

from dispatcher.board.store import StoryEvent

REASONS = {
    "no_driver": "No driver is available for this restaurant",
    "not_eligible": "No available driver has the skills or the range",
    "unreachable": "No road leads there",
    "same_direction": "The drivers nearby are heading another way",
    "capacity": "No driver has room for it",
    "delivery_before_pickup": "The drivers nearby must deliver what they carry first",
    "on_time": "No driver can take it without making an order late",
    "held": "A driver is lined up and need not leave yet",
    "deferred": "The zone has more orders than one round can plan, and others were more urgent",
    "scheduled": "A pre-order: it is too early to send a driver",
    "stranded": "The food may have left the restaurant, and its driver is out of touch",
    "expired": "No driver was found in time",
}
STATUSES = {
    "unseen": "Mentioned, but not yet created",
    "waiting": "Waiting for a driver",
    "scheduled": "Scheduled for later",
    "assigned": "Assigned, not yet picked up",
    "on_board": "On its way to the customer",
    "stranded": "Stranded",
    "presumed": "Delivered, as far as can be told",
    "finished": "Closed: delivered, cancelled or given up",
}
CAUSES = {
    "rejected": "the last driver declined",
    "no_answer": "the offer got no answer",
    "stalled": "the last driver stalled",
    "driver_gone": "the last driver is gone",
    "order_changed": "the order changed",
    "better_plan": "this is sooner for customers",
    "operator": "an operator chose so",
}
# Each kind's title, and what a person can do about it.
ALERTS = {
    "stalled": ("Driver has stalled", "Ask the driver why they have stopped."),
    "off_route": ("Driver is off route", "Ask the driver where they are going."),
    "silent": ("Driver's phone is silent", "Find out whether the driver is still working."),
    "unconfirmed": ("Stop is unconfirmed", "Find out whether the order was collected or delivered."),
    "clock": ("Phone's clock is wrong", "Dispatch goes on. Ask the driver to set their clock."),
    "edit_refused": ("Change to an order was refused", "Tell the customer or the driver."),
    "feed_silent": ("Location feed is silent", "Have the feed checked. No order is taken back for this silence."),
    "positions_conflict": ("Driver is in two places", "Ask the driver whether a second phone uses their account."),
    "long_wait": ("Long wait at the restaurant", "Ask the restaurant when the food will be ready."),
    "zone_failed": (
        "Zone is not dispatched",
        "Call whoever runs the service. Report each order that you dispatch by hand, or it will get a second driver.",
    ),
    "stranded": ("Order is stranded", "Find the food, then report the delivery or choose a driver."),
    "given_up": ("Order was given up", "Tell the customer."),
}


def in_words(words: Mapping[str, str], code: str | None) -> str:
    return words.get(code or "", code or "")


def reason_in_words(reason: str | None) -> str:
    return in_words(REASONS, reason) or "New: it is planned at the next round"


def alert_in_words(kind: str) -> tuple[str, str]:
    return ALERTS.get(kind, (kind, ""))


def event_in_words(event: StoryEvent, *, is_same_driver: bool = False) -> str:
    """The ids and times are left to the page, which makes links of the one and local times of the other."""
    match event.type:
        case "assignment" if is_same_driver and event.cause == "no_answer":
            return "Offered to the same driver again, because nothing shows that they took it up"
        case "assignment":
            return f"Reassigned, because {in_words(CAUSES, event.cause)}" if event.cause else "Assigned"
        case "unassigned":
            return f"{'Given up' if event.final else 'Without a driver'}. {reason_in_words(event.reason)}"
        case "eta":
            return "New estimate"
        case "stop_done":
            return f"{'Picked up' if event.kind == 'pickup' else 'Delivered'}, as positions show"
        case "alert":
            return f"{alert_in_words(event.kind or '')[0]}: {event.detail}"
        case _:
            return f"An operator's choice of driver was refused: {(event.cause or '').replace('_', ' ')}"
