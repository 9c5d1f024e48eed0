"""A noisy or a rough day's troubles, in sentences that hold the shares in force."""

from producers.days import noise
from producers.days.day import Day
from producers.days.troubles import Rough, Troubles

_FEEDS = {
    "bare": "orders and positions, and of no pickup or delivery",
    "progress": "orders, positions, pickups, deliveries and rejections",
    "full": "orders, positions, acceptances, pickups, deliveries and rejections",
}


def troubles_of(day: Day) -> list[str]:
    sentences = [_noise(day)] if day.rejections.share else []
    return sentences + (_roughness(day.rough) if day.rough else []) or ["Kitchens and drivers keep to the plan."]


def _noise(day: Day) -> str:
    return _sentence(
        "Noise",
        (noise.LATE_KITCHEN_SHARE, f"of orders are ready {_minutes(noise.KITCHEN_DELAY_S)} late"),
        (noise.CANCELLATION_SHARE, "are cancelled"),
        (noise.SLOW_DRIVER_SHARE, f"of drivers take {_longer(noise.SLOWNESS)}"),
        # A rough day has its own.
        (0 if day.rough else day.rejections.share, "of offers are rejected"),
    )


def _roughness(rough: Rough) -> list[str]:
    troubles, is_bare = rough.troubles, rough.feed == "bare"
    early_s, late_s = troubles.kitchen_habit_s
    sentences = [
        f"The day is rough: travel takes {_longer(troubles.city_slowness)} than usual, and each kitchen runs from "
        f"{-early_s / 60:g} min early to {late_s / 60:g} min late, unannounced.",
        f"The dispatcher hears of {_FEEDS[rough.feed]}. A fix comes every {troubles.fix_interval_s} seconds, about "
        f"{troubles.fix_noise_m:g} m off, with jumps and gaps.",
        _sentence(
            "Delays",
            (troubles.long_delay_share, f"of orders are a further {_minutes(troubles.long_delay_s)} late"),
            (0 if is_bare else troubles.rejected_share, "of offers are rejected"),
            (troubles.ignored_share, "of offers are ignored"),
            (troubles.stall_share, f"of drivers stall for {_minutes(troubles.stall_s)}"),
        ),
        *_habits(troubles, has_taps=not is_bare),
    ]
    if troubles.has_mishaps:
        operator = f"An operator answers each alert and call in {_minutes(troubles.operator_s)}."
        sentences.append(operator if troubles.has_operator else "No operator answers alerts.")
    return [sentence for sentence in sentences if sentence]


def _habits(troubles: Troubles, has_taps: bool) -> list[str]:
    return [
        _sentence(
            "Places",
            (troubles.wrong_restaurant_share, "of restaurants have a wrong pin"),
            (troubles.wrong_door_share, "of doors have a wrong pin"),
            (troubles.indoor_restaurant_share, "of restaurants have no signal"),
            (troubles.indoor_door_share, "of doors have no signal"),
            (troubles.walk_share, "of all places need a walk"),
        ),
        _sentence(
            "Phones",
            (troubles.by_distance_share, "report by distance"),
            (troubles.batch_share, "report in batches"),
            (troubles.wrong_clock_share, "have a wrong clock"),
            (troubles.second_phone_share, "of drivers have a second one"),
        ),
        _sentence(
            "Drivers",
            (troubles.own_sequence_share, "choose their own sequence"),
            (troubles.drift_share, "ride back when idle"),
            (troubles.red_light_share, "of a ride is spent at red lights"),
            (troubles.late_tap_share * has_taps, "of stops are reported late"),
            (troubles.missing_tap_share * has_taps, "of stops are never reported"),
        ),
        _sentence(
            "Mishaps",
            (troubles.absent_share, "of customers are not at home"),
            (troubles.accident_share, "of rides to a door have an accident"),
            (troubles.closure_share, "of restaurants close in any hour"),
        ),
    ]


def _sentence(subject: str, *shares: tuple[float, str]) -> str:
    clauses = [f"{share * 100:g}% {words}" for share, words in shares if share]
    return f"{subject}: {', '.join(clauses)}." if clauses else ""


def _minutes(seconds: tuple[int, int]) -> str:
    return f"{seconds[0] / 60:g} to {seconds[1] / 60:g} minutes"


def _longer(factors: tuple[float, float]) -> str:
    return f"{factors[0] - 1:.0%} to {factors[1] - 1:.0%} longer"
