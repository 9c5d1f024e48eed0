"""What a zone remembers of one order, of one driver and of itself. The changelog stores these as they stand."""

from typing import Literal

from msgspec import UNSET, Struct, field

from dispatcher.events.inputs import TRAITS, DriverLocation, OrderChange
from dispatcher.planning.model import Driver, Order
from dispatcher.policy.advice import Hotspot
from dispatcher.values import Reason

NEVER = -1.0

# unseen    other events about the order overtook its `order_created`
# waiting   no driver has it
# assigned  both stops are in a route
# on_board  only the drop-off is
# stranded  the food may have left the restaurant, and is in no route
# presumed  its planned drop-off time passed, with a driver who reports nothing
# finished  delivered, cancelled, taken by someone else or ended with a final reason
Status = Literal["unseen", "waiting", "assigned", "on_board", "stranded", "presumed", "finished"]


class OrderRecord(Struct, kw_only=True, omit_defaults=True, gc=False):
    order_id: str
    status: Status
    order: Order | None = None
    created_at: int = 0
    driver_id: str | None = None
    attempt: int = 0
    assigned_at: int = 0
    pickup_reported: bool = False
    reason: Reason | None = None
    # When a stranded order is given up, or a closed one forgotten.
    deadline: int | None = None
    # The `ts` of the latest event of each kind, so that a duplicate or an older one changes nothing.
    ready_ts: float = NEVER
    promise_ts: float = NEVER
    override_ts: float = NEVER
    # Changes wait here for the close.
    inbox: tuple[OrderChange, ...] = ()

    @property
    def details(self) -> Order:
        assert self.order is not None, f"an order that is {self.status} has no details"
        return self.order


class DriverRecord(Driver, kw_only=True, omit_defaults=True, gc=False):
    """The planner reads these records as they are, so a window copies no driver."""

    seen_at: float = NEVER
    offline_at: float = NEVER
    progress_at: float = NEVER
    stated_at: dict[str, float] = field(default_factory=dict)
    route_version: int = 0
    advised_to: str | None = None
    # The `ts` of each `driver_offline` that waits for the close.
    inbox: tuple[float, ...] = ()

    def hear(self, event: DriverLocation) -> None:
        """Each field keeps its newest value, in whatever sequence the locations come."""
        ts = event.ts
        if ts >= self.seen_at:
            self.seen_at = ts
            self.position = event.position
        for name in TRAITS:
            value = getattr(event, name)
            if value is not UNSET and ts >= self.stated_at.get(name, NEVER):
                self.stated_at[name] = ts
                setattr(self, name, value)

    @property
    def is_online(self) -> bool:
        return self.seen_at > self.offline_at

    @property
    def reports_progress(self) -> bool:
        return self.progress_at != NEVER

    @property
    def last_heard_at(self) -> float:
        return max(self.seen_at, self.progress_at, self.offline_at)


class ZoneRecord(Struct, kw_only=True, omit_defaults=True, gc=False):
    closed_at: int = -1
    is_geographic: bool | None = None
    # The highest route version of any forgotten driver. One who returns goes on from here, so versions never fall.
    version_floor: int = 0
    demand: dict[str, Hotspot] = field(default_factory=dict)
