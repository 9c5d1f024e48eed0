"""The dispatcher's codes in plain words. A code that has none here is shown as it is."""

from collections.abc import Mapping

from dispatcher.board.store import StoryEvent
from dispatcher.events.encoding import type_name
from dispatcher.events.inputs import DriverStatus, Event, OrderAssigned, OrderFailed, OrderReleased
from dispatcher.zone.state import OrderState

REASONS = {
    "no_driver": "No driver is available for this restaurant",
    "not_eligible": "No available driver has the skills or the range",
    "unreachable": "No road leads there",
    "same_direction": "The drivers nearby are heading another way",
    "capacity": "No driver has room for it",
    "delivery_before_pickup": "The drivers nearby must deliver what they carry first",
    "on_time": "No driver can take it without making an order late",
    "held": "A driver is lined up and need not leave yet",
    "deferred": "There are more orders than one round can plan, and others were more urgent",
    "scheduled": "A pre-order: it is too early to send a driver",
    "paused": "Dispatch is paused for this order, its restaurant or its zone",
    "stranded": "The food may have left the restaurant, and its driver is out of touch",
    "expired": "No driver was found in time",
}
STATUSES = {
    "unseen": "Mentioned, but not yet created",
    "waiting": "Waiting for a driver",
    "scheduled": "Scheduled for later",
    "paused": "Paused",
    "assigned": "Assigned, not yet picked up",
    "on_board": "On its way to the customer",
    "stranded": "Stranded",
    "presumed": "Delivered, as far as can be told",
    "finished": "Closed: delivered, cancelled or given up",
}
OUTCOMES = {
    "delivered": "Delivered",
    "presumed": STATUSES["presumed"],
    "cancelled": "Cancelled",
    "failed": "Failed: the customer did not get the food",
    "expired": "Given up: no driver was found in time",
    "stranded": "Given up: the food may still be with a driver",
}
# The events that come in.
REMARKS = {
    "order_created": "Placed",
    "order_updated": "Changed",
    "order_ready": "Reported as ready",
    "order_accepted": "Accepted by the driver",
    "order_rejected": "Declined by the driver",
    "order_assigned": "A driver was chosen",
    "order_picked_up": "Reported as picked up",
    "order_delivered": "Reported as delivered",
    "order_cancelled": "Reported as cancelled",
    "order_failed": "Reported as failed",
    "order_released": "Released from its driver",
    "remake": "Released, to be remade",
    "dispatch_paused": "Paused",
    "dispatch_resumed": "Resumed",
    "alert_acknowledged": "Alert acknowledged",
}
# The same, as what was asked for.
COMMANDS = {
    "order_assigned": "Give to a driver",
    "order_released": "Release",
    "remake": "Remake",
    "order_delivered": "Mark as delivered",
    "order_failed": "Mark as failed",
    "dispatch_paused": "Pause",
    "dispatch_resumed": "Resume",
    "alert_acknowledged": "Acknowledge",
}
OBSTACLES = {
    "unknown_driver": "no such driver is known",
    "driver_offline": "the driver is offline",
    "route_full": "the driver's route is full",
    "order_picked_up": "the order is picked up; release it first",
    "order_finished": "the order is over",
    "unknown_order": "no such order has come",
    "not_assigned": "the order has no driver",
    "not_paused": "it was not paused",
    "pickup_needed": "it is not known where the food is",
    "pickup_too_far": "the place of the hand-over is too far from the customer",
    "unknown_restaurant": "no such restaurant is known",
    "unknown_zone": "no such zone is known",
    "unknown_alert": "no such alert is known",
    # The board's own finding.
    "overtaken": "a later event said otherwise",
}
DRIVER_STATUSES = {
    "offline": "Offline",
    "busy": "On a job",
    "paused": "Paused: gets no new orders",
    "holding": "Holds food for another driver: gets no new orders",
    "silent": "No recent position: gets no new orders",
    "cooling_off": "Cooling off after trouble: gets no new orders",
    "idle": "Free",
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
    "paused": ("A pause needs a decision", "Resume dispatch, or release or cancel the orders."),
    "zone_failed": (
        "Dispatch has stopped",
        "Call whoever runs the service. Report each order that you dispatch by hand, or it will get a second driver.",
    ),
    "stranded": (
        "Order is stranded",
        "Find the food, then mark the order as delivered, give it to a driver or have it remade.",
    ),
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
        case "order_closed":
            return f"Ended. {in_words(OUTCOMES, event.outcome)}"
        case "override_refused":
            command = f"The command {event.command}" if event.command else "An operator's choice of driver"
            return f"{command} was refused: {in_words(OBSTACLES, event.cause)}"
        case _:
            actor, note = f" ({event.actor})" if event.actor else "", f": {event.note}" if event.note else ""
            kind = "remake" if event.remake else event.type
            what = f"Asked for in vain: {in_words(COMMANDS, kind)}" if event.cause else in_words(REMARKS, kind)
            return f"{what}{actor}{note}"


def command_in_words(command: Event) -> str:
    match command:
        case OrderAssigned():
            return f"Give to {command.driver_id}"
        case OrderReleased(remake=True):
            return COMMANDS["remake"]
        case OrderFailed(return_food=True):
            return "Mark as failed, and take the food back"
        case DriverStatus():
            return "Pause" if command.paused else "Resume"
        case _:
            return in_words(COMMANDS, type_name(command))


def status_in_words(state: OrderState) -> str:
    if state.returning and state.is_in_route:
        return "Failed, and on its way back to the restaurant"
    if state.handover and state.status == "assigned":
        return "Assigned, to be collected from where the food is"
    return in_words(OUTCOMES, state.outcome) or in_words(STATUSES, state.status)
