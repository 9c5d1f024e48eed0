"""The evening that `state-v2.jsonl` and `state-v3.jsonl` were taken from, at `SAVED_AT`, under the default settings.

Each driver has one order and one restaurant, which are named after what the driver is doing at that moment. Each
restaurant also has a spare driver, who would get an order that was taken back.
"""

from typing import NamedTuple

from tests.support.event_scenes import T0, change, event, location
from tests.support.rides import ride

SAVED_AT, ENDS_AT = 1230, 3000
RESTAURANT_X, DOOR_X = 1000, 3000


class Story(NamedTuple):
    ordered_at: int
    # The driver's x by time.
    waypoints: dict[int, int]

    @property
    def at_door(self):
        return [at for at, x in self.waypoints.items() if x == DOOR_X]


def _story(ordered_at, to_restaurant, leaves_at, on_the_way, at_door):
    sets_out = {0: 0, ordered_at + 59: 0}
    door = {at_door: DOOR_X, at_door + 150: DOOR_X, at_door + 450: DOOR_X + 1500}
    return Story(ordered_at, sets_out | to_restaurant | {leaves_at: RESTAURANT_X} | on_the_way | door)


STORIES = {
    "done": _story(1, {260: 1000}, 560, {}, 900),
    "at-restaurant": _story(841, {1100: 1000}, 1380, {}, 1780),
    "at-door": _story(301, {560: 1000}, 720, {}, 1120),
    "unconfirmed": _story(781, {1040: 1000}, 1075, {}, 1475),
    "stalled": _story(1, {260: 1000}, 400, {600: 2000, 1400: 2000}, 1600),
    # The first stay is too short to be sure of, and the driver then rides back.
    "reminded": _story(241, {500: 1000, 535: 1000, 735: 0, 1200: 0, 1400: 1000}, 1550, {}, 1950),
    "jumping": _story(601, {860: 1000}, 1000, {}, 1400),
    "reporting": _story(841, {1100: 1000}, 1225, {}, 1625),
    "new": _story(1201, {1460: 1000}, 1600, {}, 2000),
}
_JUMPS_AT = (1161, 1181)


def events_between(start, end):
    events = [change("picked_up", 1215, "reporting"), change("delivered", 1700, "reporting")]
    for number, (name, story) in enumerate(STORIES.items()):
        y = 10_000 * number
        trip = {"pickup": {"x": RESTAURANT_X, "y": y}, "dropoff": {"x": DOOR_X, "y": y}}
        events.append(event("order_created", story.ordered_at, order_id=name, restaurant_id=name, **trip))
        events += [location(at, f"spare-{name}", -3000, y, restaurant_id=name) for at in range(5, ENDS_AT, 60)]
        for fix in ride(story.waypoints, ENDS_AT, name, y=y):
            if name == "jumping" and fix["ts"] - T0 in _JUMPS_AT:
                fix["position"]["y"] += 4000
            events.append(fix | {"restaurant_id": name})
    return sorted((each for each in events if start <= each["ts"] - T0 < end), key=lambda each: each["ts"])
