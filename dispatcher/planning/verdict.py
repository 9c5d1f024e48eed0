"""What one driver would have made of one order."""

from typing import Literal

from msgspec import Struct

from dispatcher.values import Reason, Tier


class Verdict(Struct, frozen=True, kw_only=True):
    """Either the `rule` that rules the driver out, or the cost and times of their best position.

    With `late`, the order's promise was waived, and the cost is the seconds until its drop-off. With `estimated`,
    road times were on but none was known for this driver, who was therefore a last resort.
    """

    driver_id: str
    tier: Tier
    chosen: bool = False
    late: bool = False
    estimated: bool = False
    rule: Reason | Literal["rejected"] | None = None
    cost: float | None = None
    pickup_at: int | None = None
    dropoff_at: int | None = None
