"""What truly became of each order, and the figures that follow from it."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean

from msgspec import Struct, field
from msgspec.structs import replace

from dispatcher.events.outputs import (
    Alert,
    Assignment,
    Eta,
    OrderClosed,
    OutputEvent,
    OverrideRefused,
    RouteChanged,
    Unassigned,
)
from dispatcher.geometry import Point
from dispatcher.tally import Basis, Figures, Tally
from dispatcher.values import Outcome, Reason
from producers.simulation.orders import Key


class Fate(Struct, kw_only=True):
    restaurant_id: str = ""
    # The restaurant's pin and the promise, as the dispatcher was told.
    pickup: Point | None = None
    promised_at: float = math.inf
    # The true door behind each wrong pin that the order has had.
    doors: dict[Point, Point] = {}
    ready_at: float = 0
    deliver_after: float = 0
    cancelled_at: float | None = None
    # The driver who has the food, or had it last.
    carrier: str | None = None
    picked_up_at: float | None = None
    delivered_at: float | None = None
    # When a driver or an operator gave the order up, and when its food was back at the restaurant.
    failed_at: float | None = None
    returned_at: float | None = None
    # The pin of a door at which nobody was at home.
    vain_door: Point | None = None
    is_spoiled: bool = False
    # When the operator named another door, and last released the order.
    redirected_at: float | None = None
    released_at: float | None = None
    # Where the operator was told that the food waits for another driver.
    handover_at: Point | None = None
    # When the carrier last reported the pickup or the delivery, or will.
    tapped_at: int = 0
    # Each driver who was offered the order, in turn.
    offered_to: list[str] = []
    # Those who rejected or ignored their latest offer, and those who came for the food and found it gone.
    declined_by: set[str] = field(default_factory=set)
    missed_by: set[str] = field(default_factory=set)
    causes: list[str] = []
    # An alert named the order, or the dispatcher said that it is stranded, failed or given up.
    is_reported: bool = False
    # The dispatcher took the order from its carrier after the pickup, and perhaps even after the delivery.
    is_taken_with_food: bool = False
    # The drop-off time last published, and the one that stood at the pickup.
    eta: int | None = None
    eta_at_pickup: int | None = None
    # That of the latest `unassigned`, while the order is in no route.
    reason: Reason | None = None
    # The outcome of the latest `order_closed`, unless the order has gone out again since.
    closed_as: Outcome | None = None
    # An event has told the dispatcher how it ended.
    is_end_reported: bool = False

    @property
    def is_undelivered(self) -> bool:
        return self.delivered_at is None and self.cancelled_at is None

    def is_wanted(self, ts: float) -> bool:
        return self.failed_at is None and (self.cancelled_at is None or ts < self.cancelled_at)

    def is_in_bag_of(self, driver_id: str, ts: float) -> bool:
        """And still to be delivered."""
        return self.carrier == driver_id and self.delivered_at is None and self.is_wanted(ts)

    def may_be_served_at(self, door: Point) -> bool:
        return self.delivered_at is None and self.failed_at is None and not self.is_spoiled and door != self.vain_door

    def fail(self, ts: float) -> None:
        self.failed_at, self.cancelled_at = ts, None

    def remake(self, ready_at: float) -> None:
        """The old food is thrown away."""
        self.carrier = self.picked_up_at = self.handover_at = None
        self.ready_at, self.is_spoiled, self.tapped_at = ready_at, False, 0
        self.missed_by.clear()

    @property
    def outcome(self) -> str:
        if self.delivered_at is not None:
            return "delivered"
        return "cancelled" if self.cancelled_at is not None else "undelivered" if self.failed_at is None else "failed"

    @property
    def is_closed_truly(self) -> bool:
        """With no report, it is enough to be right about whether the customer was served."""
        if self.is_end_reported:
            return self.closed_as == self.outcome
        return self.closed_as in (("presumed",) if self.outcome == "delivered" else ("expired", "stranded"))


class Endings(Struct, frozen=True, kw_only=True):
    """How each order's last `order_closed` compares with the truth. Wrong ones are counted as "CLOSED for TRUE"."""

    reported: int
    reported_wrong: dict[str, int]
    others: int
    others_wrong: dict[str, int]

    @classmethod
    def of(cls, fates: Sequence[Fate]) -> "Endings":
        reported, others = ([fate for fate in fates if fate.is_end_reported == is_so] for is_so in (True, False))
        return cls(
            reported=len(reported), reported_wrong=_wrong(reported), others=len(others), others_wrong=_wrong(others)
        )


def _wrong(fates: Iterable[Fate]) -> dict[str, int]:
    return _counts(f"{fate.closed_as or 'open'} for {fate.outcome}" for fate in fates if not fate.is_closed_truly)


class Truth(Struct, frozen=True, kw_only=True):
    """`unreported` and `left_in_bag` are each a part of `undelivered`, which leaves cancelled orders out."""

    undelivered: int
    unreported: int
    left_in_bag: int
    flagged_share: float | None
    taken_with_food: int
    alerts: dict[str, int]
    reassignments: dict[str, int]
    better_plan_share: float | None
    eta_error_mean_s: float | None
    # Of a day with mishaps. Any other stops at its last delivery, before the dispatcher has had its last word.
    endings: Endings | None
    # The operator's commands, by type, and those that were refused, by cause.
    commands: dict[str, int]
    refusals: dict[str, int]


class Fates:
    def __init__(self, awaits_endings: bool = False) -> None:
        self.by_order: dict[Key, Fate] = {}
        self.commands: Counter[str] = Counter()
        self._awaits_endings = awaits_endings
        self._unclosed: set[Key] = set()
        self._refusals: Counter[str] = Counter()
        # Of orders whose id came into use again, as in a log of several days.
        self._earlier: list[Fate] = []
        self._alerts: Counter[str] = Counter()

    def begin(self, key: Key, fate: Fate) -> None:
        if key in self.by_order:
            self._earlier.append(self.by_order.pop(key))
        self.by_order[key] = fate
        self._unclosed.add(key)

    def forget(self, key: Key) -> None:
        self.by_order.pop(key, None)
        self._unclosed.discard(key)

    @property
    def is_ending_awaited(self) -> bool:
        return self._awaits_endings and bool(self._unclosed)

    def note(self, event: OutputEvent) -> None:
        """Keeps what the dispatcher said, for the figures and the operator. No driver acts on it."""
        if isinstance(event, Assignment | RouteChanged):
            for stop in event.route:
                if stop.kind == "dropoff" and (routed := self.by_order.get((event.zone, stop.order_id))):
                    routed.eta, routed.reason = stop.at, None
                    self._note_ending((event.zone, stop.order_id), None)
        if isinstance(event, Alert):
            self._alerts[event.kind] += 1
        elif isinstance(event, OverrideRefused):
            self._refusals[event.cause] += 1
        if fate := self.by_order.get(key := (event.zone, getattr(event, "order_id", None) or "")):
            fate.is_taken_with_food |= _takes_from_carrier(event, fate)
            if isinstance(event, Unassigned | OrderClosed):
                fate.reason = event.reason if isinstance(event, Unassigned) else None
                self._note_ending(key, event.outcome if isinstance(event, OrderClosed) else None)
            match event:
                case Assignment(cause=str(cause)):
                    fate.causes.append(cause)
                case Eta():
                    fate.eta = event.dropoff_at
                case Alert() | Unassigned(final=True) | Unassigned(reason="stranded") | OrderClosed(outcome="failed"):
                    fate.is_reported = True

    def _note_ending(self, key: Key, outcome: Outcome | None) -> None:
        self.by_order[key].closed_as = outcome
        (self._unclosed.discard if outcome else self._unclosed.add)(key)

    def truth(self) -> Truth:
        fates = [*self._earlier, *self.by_order.values()]
        lost = [fate for fate in fates if fate.is_undelivered]
        errors = [
            abs(fate.delivered_at - fate.eta_at_pickup) for fate in fates if fate.delivered_at and fate.eta_at_pickup
        ]
        return Truth(
            undelivered=len(lost),
            unreported=sum(not fate.is_reported for fate in lost),
            left_in_bag=sum(fate.carrier is not None and fate.failed_at is None for fate in lost),
            flagged_share=fmean(fate.is_reported for fate in fates) if fates else None,
            taken_with_food=sum(fate.is_taken_with_food for fate in fates),
            alerts=dict(sorted(self._alerts.items())),
            reassignments=_counts(cause for fate in fates for cause in fate.causes),
            better_plan_share=fmean("better_plan" in fate.causes for fate in fates) if fates else None,
            eta_error_mean_s=fmean(errors) if errors else None,
            endings=Endings.of(fates) if self._awaits_endings else None,
            commands=_counts(self.commands.elements()),
            refusals=_counts(self._refusals.elements()),
        )


def _takes_from_carrier(event: OutputEvent, fate: Fate) -> bool:
    """An order that is stranded or given up goes to nobody else, and a hand-over sends no second dinner."""
    if fate.carrier is None or not fate.is_wanted(event.window_end):
        return False
    if isinstance(event, Assignment):
        is_handover = any(stop.is_handover and stop.order_id == event.order_id for stop in event.route)
        return event.driver_id != fate.carrier and not is_handover
    return isinstance(event, Unassigned) and not (event.final or event.reason == "stranded" or fate.handover_at)


def _counts(names: Iterable[str]) -> dict[str, int]:
    return dict(sorted(Counter(names).items()))


class TrueTally(Tally):
    """For the world's own account of a day. A plan never counts as a delivery, and a lost dinner is not on time."""

    @property
    def basis(self) -> Basis:
        return "reported"

    def figures(self) -> Figures:
        figures = super().figures()
        if not figures.still_open:
            return figures
        wanted = figures.orders - figures.cancelled
        return replace(figures, on_time_share=(figures.on_time_share or 0) * (wanted - figures.still_open) / wanted)
