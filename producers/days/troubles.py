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

    # The rest belongs to the habits, whose shares are in `habits.py`. A share of 0 turns one off.
    wrong_restaurant_share: float = 0
    wrong_restaurant_m: tuple[int, int] = (100, 300)
    wrong_door_share: float = 0
    wrong_door_m: tuple[int, int] = (80, 200)
    indoor_restaurant_share: float = 0
    indoor_door_share: float = 0
    # Of restaurants and doors.
    walk_share: float = 0
    walk_m: tuple[int, int] = (30, 100)
    walk_mps: float = 1.3

    # Of phones.
    by_distance_share: float = 0
    distance_step_m: tuple[int, int] = (50, 200)
    # Of those that report by distance. The others send nothing while they stand.
    heartbeat_share: float = 0.5
    heartbeat_s: tuple[int, int] = (240, 360)
    batch_share: float = 0
    batch_s: tuple[int, int] = (60, 180)
    # Of those that report in batches.
    newest_first_share: float = 0.3
    wrong_clock_share: float = 0
    # Fast or slow.
    wrong_clock_s: tuple[int, int] = (30, 300)

    # Of drivers.
    second_phone_share: float = 0
    second_phone_interval_s: tuple[int, int] = (20, 120)
    own_sequence_share: float = 0
    drift_share: float = 0
    # From the restaurant that a drifting driver goes back to.
    drift_m: tuple[int, int] = (50, 400)
    # Of the time on the road.
    red_light_share: float = 0
    red_light_s: tuple[int, int] = (10, 70)

    # Of the reports of a pickup or a delivery.
    late_tap_share: float = 0
    late_tap_s: tuple[int, int] = (60, 600)
    missing_tap_share: float = 0

    # Of orders.
    absent_share: float = 0
    # How long the driver tries at the door.
    knock_s: tuple[int, int] = (120, 360)
    # Of the customers who are not at home and whose driver phones: they can be reached, and are this far away.
    elsewhere_share: float = 0.4
    elsewhere_m: tuple[int, int] = (150, 1000)
    # Of the others of those. The rest of the food is thrown away.
    return_share: float = 0.6
    # Of rides to a door.
    accident_share: float = 0
    accident_s: tuple[int, int] = (1800, 5400)
    # Of accidents.
    spoiled_share: float = 0.4
    # The chance that a restaurant closes in any one hour.
    closure_share: float = 0
    closure_s: tuple[int, int] = (1200, 5400)

    has_operator: bool = False
    operator_s: tuple[int, int] = (120, 360)
    # Of mishaps: the driver phones the operator, if there is one, unasked.
    call_share: float = 0.7
    remake_s: tuple[int, int] = (480, 900)

    @property
    def has_mishaps(self) -> bool:
        return bool(self.absent_share or self.accident_share or self.closure_share or self.has_operator)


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
