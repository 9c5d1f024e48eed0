"""The habits of real pins, phones and drivers, and a day's mishaps, each a switch over some shares of `Troubles`."""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from dispatcher.errors import UsageError
from producers.days.troubles import Troubles

HABITS: Mapping[str, Mapping[str, float]] = {
    "wrong-pins": {"wrong_restaurant_share": 0.2, "wrong_door_share": 0.1},
    "indoors": {"indoor_restaurant_share": 0.25, "indoor_door_share": 0.15},
    "by-distance": {"by_distance_share": 0.3},
    "batches": {"batch_share": 0.15},
    "second-phones": {"second_phone_share": 0.03},
    "wrong-clocks": {"wrong_clock_share": 0.05},
    "red-lights": {"red_light_share": 0.15},
    "walking": {"walk_share": 0.2},
    "own-sequence": {"own_sequence_share": 0.2},
    "drifting": {"drift_share": 0.3},
    "late-taps": {"late_tap_share": 0.15},
    "missing-taps": {"missing_tap_share": 0.05},
    "not-at-home": {"absent_share": 0.015},
    "accidents": {"accident_share": 0.004},
    "closures": {"closure_share": 0.02},
    "operator": {"has_operator": True},
}
# These mislead the dispatcher, and change nothing of what a driver does.
PINS_AND_PHONES = frozenset({"wrong-pins", "indoors", "by-distance", "batches", "second-phones", "wrong-clocks"})
TAPS = frozenset({"late-taps", "missing-taps"})
# What no dispatcher can put right alone, and the person who can. `--habits` knows them together as `mishaps`.
MISHAPS = frozenset({"not-at-home", "accidents", "closures", "operator"})
_NAMES = {**{name: frozenset({name}) for name in HABITS}, "mishaps": MISHAPS}


def with_habits(names: Iterable[str] = HABITS, troubles: Troubles | None = None) -> Troubles:
    shares = {field: share for name in names for field, share in HABITS[name].items()}
    return replace(troubles or Troubles(), **shares)


def read_habits(text: str) -> frozenset[str]:
    """What `--habits` asks for. A list that begins with a `no-NAME` starts from all."""
    words = [word.strip() for word in text.split(",")]
    chosen = set(HABITS if words[0].startswith("no-") else ())
    for word in words:
        if word in ("all", "none"):
            chosen = set(HABITS if word == "all" else ())
        elif word in _NAMES:
            chosen |= _NAMES[word]
        elif word.removeprefix("no-") in _NAMES:
            chosen -= _NAMES[word.removeprefix("no-")]
        else:
            raise UsageError(f"--habits takes all, none, NAME or no-NAME, not {word!r}. The names: {', '.join(_NAMES)}")
    return frozenset(chosen)
