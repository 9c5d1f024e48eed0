"""What truly became of each order, and the figures that follow from it."""

from collections import Counter
from collections.abc import Iterable
from statistics import fmean

from msgspec import Struct, field
from msgspec.structs import replace

from dispatcher.events.outputs import Alert, Assignment, Eta, OutputEvent, RouteChanged, Unassigned
from dispatcher.geometry import Point
from dispatcher.tally import Basis, Figures, Tally
from producers.simulation.orders import Key


class Fate(Struct, kw_only=True):
    restaurant_id: str = ""
    # The true door behind each wrong pin that the order has had.
    doors: dict[Point, Point] = {}
    ready_at: float = 0
    deliver_after: float = 0
    cancelled_at: float | None = None
    # The driver who took the food from the restaurant.
    carrier: str | None = None
    picked_up_at: float | None = None
    delivered_at: float | None = None
    # When the carrier last reported the pickup or the delivery, or will.
    tapped_at: int = 0
    # Each driver who was offered the order, in turn.
    offered_to: list[str] = []
    # Those who rejected or ignored their latest offer, and those who came for the food and found it gone.
    declined_by: set[str] = field(default_factory=set)
    missed_by: set[str] = field(default_factory=set)
    causes: list[str] = []
    # An alert named the order, or the dispatcher said that it is stranded or given up.
    is_reported: bool = False
    # The dispatcher took the order from its carrier after the pickup, and perhaps even after the delivery.
    is_taken_with_food: bool = False
    # The drop-off time last published, and the one that stood at the pickup.
    eta: int | None = None
    eta_at_pickup: int | None = None

    @property
    def is_undelivered(self) -> bool:
        return self.delivered_at is None and self.cancelled_at is None

    def is_wanted(self, ts: float) -> bool:
        return self.cancelled_at is None or ts < self.cancelled_at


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


class Fates:
    def __init__(self) -> None:
        self.by_order: dict[Key, Fate] = {}
        # Of orders whose id came into use again, as in a log of several days.
        self._earlier: list[Fate] = []
        self._alerts: Counter[str] = Counter()

    def begin(self, key: Key, fate: Fate) -> None:
        if key in self.by_order:
            self._earlier.append(self.by_order.pop(key))
        self.by_order[key] = fate

    def note(self, event: OutputEvent) -> None:
        """Keeps what the dispatcher said, for the figures alone. No driver acts on it."""
        if isinstance(event, Assignment | RouteChanged):
            for stop in event.route:
                if stop.kind == "dropoff" and (routed := self.by_order.get((event.zone, stop.order_id))):
                    routed.eta = stop.at
        if isinstance(event, Alert):
            self._alerts[event.kind] += 1
        if fate := self.by_order.get((event.zone, getattr(event, "order_id", None) or "")):
            fate.is_taken_with_food |= _takes_from_carrier(event, fate)
            match event:
                case Assignment(cause=str(cause)):
                    fate.causes.append(cause)
                case Eta():
                    fate.eta = event.dropoff_at
                case Alert() | Unassigned(final=True) | Unassigned(reason="stranded"):
                    fate.is_reported = True

    def truth(self) -> Truth:
        fates = [*self._earlier, *self.by_order.values()]
        lost = [fate for fate in fates if fate.is_undelivered]
        errors = [
            abs(fate.delivered_at - fate.eta_at_pickup) for fate in fates if fate.delivered_at and fate.eta_at_pickup
        ]
        return Truth(
            undelivered=len(lost),
            unreported=sum(not fate.is_reported for fate in lost),
            left_in_bag=sum(fate.carrier is not None for fate in lost),
            flagged_share=fmean(fate.is_reported for fate in fates) if fates else None,
            taken_with_food=sum(fate.is_taken_with_food for fate in fates),
            alerts=dict(sorted(self._alerts.items())),
            reassignments=_counts(cause for fate in fates for cause in fate.causes),
            better_plan_share=fmean("better_plan" in fate.causes for fate in fates) if fates else None,
            eta_error_mean_s=fmean(errors) if errors else None,
        )


def _takes_from_carrier(event: OutputEvent, fate: Fate) -> bool:
    """An order that is stranded or given up goes to nobody else."""
    if fate.carrier is None or not fate.is_wanted(event.window_end):
        return False
    if isinstance(event, Assignment):
        return event.driver_id != fate.carrier
    return isinstance(event, Unassigned) and not event.final and event.reason != "stranded"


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
