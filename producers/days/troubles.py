"""All that goes wrong on a rough day, and how much of it the dispatcher is told."""

import math
from typing import Literal

from msgspec import Struct

# `bare` is orders, kitchen updates, locations and sign-offs. `progress` adds pickups, deliveries and rejections.
# `full` adds acceptances.
Feed = Literal["bare", "progress", "full"]


class Troubles(Struct, frozen=True, kw_only=True):
    """A pair is the range of an even draw. A `spread` with no unit is the sigma of a log-normal factor."""

    # True travel time over the usual one.
    city_slowness: tuple[float, float] = (1.2, 1.3)
    driver_spread: float = 0.1
    leg_spread: float = 0.1
    # From this time on, all travel takes `storm_slowness` times as long again.
    storm_at: float = math.inf
    storm_slowness: float = 1.5

    kitchen_habit_s: tuple[int, int] = (-60, 360)
    kitchen_spread_s: float = 120
    long_delay_share: float = 0.03
    long_delay_s: tuple[int, int] = (600, 1800)
    # Of the time spent at a restaurant or a door.
    service_spread: float = 0.4

    rejected_share: float = 0.13
    ignored_share: float = 0.03
    answer_s: tuple[int, int] = (5, 40)
    # Of drivers. Each of them stalls once, on one of their first offers.
    stall_share: float = 0.02
    stall_s: tuple[int, int] = (900, 2400)

    fix_interval_s: int = 20
    # The standard deviation, east and north each.
    fix_noise_m: float = 15
    jump_share: float = 0.002
    jump_m: tuple[int, int] = (1000, 5000)
    gaps_per_hour: float = 0.5
    gap_s: tuple[int, int] = (60, 300)


NO_TROUBLES = Troubles(
    city_slowness=(1, 1),
    driver_spread=0,
    leg_spread=0,
    kitchen_habit_s=(0, 0),
    kitchen_spread_s=0,
    long_delay_share=0,
    service_spread=0,
    rejected_share=0,
    ignored_share=0,
    stall_share=0,
    fix_noise_m=0,
    jump_share=0,
    gaps_per_hour=0,
)


class Rough(Struct, frozen=True, kw_only=True):
    seed: int
    feed: Feed
    troubles: Troubles
