"""What the tracker believes of an order's two stops, and why, in words for people. Nothing here decides anything."""

from typing import Literal

from msgspec import Struct

from dispatcher.values import AlertKind, StopKind
from dispatcher.zone.chances import LIKELY, NEAR_M, POSSIBLE, SURE
from dispatcher.zone.state import NOT_YET, DriverState, Evidence, OrderState, Visit

Verdict = Literal["done", "probably", "perhaps", "probably_not", "no"]
Basis = Literal["report", "stay", "stay_under_way", "silence", "gap", "pass", "earlier_offer", "door", "nothing"]

_DONE = {"pickup": "picked up", "dropoff": "delivered"}
_NOUNS = {"pickup": "pickup", "dropoff": "drop-off"}
_VERDICTS = {"done": "Taken as", "probably": "Probably", "perhaps": "Perhaps", "probably_not": "Probably not"}
_TROUBLES = {
    "stalled": "the driver has stalled",
    "off_route": "the driver is off route",
    "silent": "the driver's phone is silent",
}


class Belief(Struct, frozen=True, kw_only=True):
    stop: StopKind
    driver_id: str
    verdict: Verdict
    basis: Basis
    chance: float
    # The driver's, told with the first of the order's stops that is still ahead.
    trouble: AlertKind | None
    text: str

    @property
    def gist(self) -> tuple[Verdict, Basis, AlertKind | None]:
        """What stays the same while only the figures move."""
        return self.verdict, self.basis, self.trouble


def beliefs_of(state: OrderState, driver: DriverState | None) -> list[Belief]:
    """Of the pickup and the drop-off. There are none unless positions follow the order with a driver."""
    if state.progress is None or state.driver_id is None:
        return []
    route = driver.route if driver else ()
    next_kind = next((stop.kind for stop in route if stop.order_id == state.order_id), None)
    kinds: tuple[StopKind, ...] = ("pickup", "dropoff")
    return [_belief(state, kind, driver.trouble if driver and kind == next_kind else None) for kind in kinds]


def _belief(state: OrderState, kind: StopKind, trouble: AlertKind | None) -> Belief:
    chance = state.tracked.chance(kind)
    verdict = "done" if _is_done(state, kind) else _verdict(chance)
    basis, why = _grounds(state, kind)
    if basis == "report":
        chance, text = 1.0, f"Picked up: {why}"
    elif verdict == "no":
        text = f"Not {_DONE[kind]}: {why}"
    else:
        is_there = basis in ("stay_under_way", "silence") and verdict != "done"
        # Only a report is certain.
        figure = f" ({min(chance, 0.99):.0%})" if basis not in ("door", "nothing") else ""
        text = f"{_VERDICTS[verdict]} {_place(state, kind) if is_there else _DONE[kind]}{figure}: {why}"
        text += "" if is_there else f"; the {_NOUNS[kind]} is not reported"
    if trouble:
        text += f"; {_TROUBLES.get(trouble, trouble)}"
    driver_id = state.driver_id or ""
    return Belief(
        stop=kind, driver_id=driver_id, verdict=verdict, basis=basis, chance=chance, trouble=trouble, text=text
    )


def _place(state: OrderState, kind: StopKind) -> str:
    if kind == "pickup":
        return "at the hand-over" if state.handover else "at the restaurant"
    return "at the restaurant" if state.returning else "at the door"


def _is_done(state: OrderState, kind: StopKind) -> bool:
    is_collected = state.status == "on_board" or state.pickup_reported or state.tracked.picked_up_at != NOT_YET
    return state.status == "presumed" or (kind == "pickup" and is_collected)


def _verdict(chance: float) -> Verdict:
    if chance >= LIKELY:
        return "probably" if chance >= SURE else "perhaps"
    return "probably_not" if chance >= POSSIBLE else "no"


def _grounds(state: OrderState, kind: StopKind) -> tuple[Basis, str]:
    attempt = state.tracked
    evidence = attempt.evidence.get(kind, Evidence())
    if kind == "pickup" and state.pickup_reported:
        return "report", "the pickup is reported"
    if kind == "pickup" and _is_done(state, kind) and evidence.chance < min(SURE, attempt.chance("dropoff")):
        return "door", "the visit to the door implies it"
    if evidence.chance < POSSIBLE:
        return "nothing", f"no position shows a visit {_place(state, kind)}"
    if (visit := evidence.visit) and visit.chance >= evidence.unseen:
        # The evidence of a stop that has left the route stands as it was then.
        is_under_way = visit is evidence.present and state.is_in_route and not _is_done(state, kind)
        return _stay_grounds(state, kind, visit, is_under_way)
    if kind == "pickup" and attempt.reminders and evidence.unseen < LIKELY:
        return "earlier_offer", "the driver may have been there, and has been asked again"
    if evidence.unseen < LIKELY and evidence.nearest_m <= NEAR_M:
        return "pass", f"the driver came within {_distance(evidence.nearest_m)} of the pin, and no stay shows"
    return "gap", "a gap in the positions leaves time for it, and no stay shows"


def _stay_grounds(state: OrderState, kind: StopKind, visit: Visit, is_under_way: bool) -> tuple[Basis, str]:
    stay, where = visit.stay, f"{_distance(visit.off_m)} from the pin"
    length = _span(stay.ended_at - stay.began_at)
    doubts = "; that stay may be for another order, or for none" if visit.is_shared else ""
    if stay.is_unheard:
        return "silence", f"the phone went quiet {where}, so a stay of {length} is a guess{doubts}"
    if is_under_way:
        return "stay_under_way", f"the driver has stayed {length} so far, {where}{doubts}"
    if kind == "pickup" and visit.chance < SURE and stay.ended_at < state.details.ready_at:
        doubts += "; the food was not due yet"
    return "stay", f"the driver stayed {length}, {where}{doubts}"


def _span(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def _distance(off_m: int) -> str:
    """No phone is exact to the metre."""
    return f"{max(10, round(off_m, -1))} m"
