"""Events at random, with every field that the codec admits. The zone `a` is a plane, and `b` is on the globe."""

from tests.support.event_scenes import T0

ZONES = ("a", "b")
RESTAURANTS = {"r1": 0j, "r2": 1000 + 0j, "r3": 1050 + 40j}
_DEGREE_M = 111_195


def point(zone, place):
    if zone == "a":
        return {"x": round(place.real, 1), "y": round(place.imag, 1)}
    return {"lat": round(1 + place.imag / _DEGREE_M, 6), "lon": round(30 + place.real / _DEGREE_M, 6)}


def place_of(point):
    return complex(point["x"], point["y"]) if "x" in point else complex(point["lon"] - 30, point["lat"] - 1) * _DEGREE_M


def anywhere(dice):
    return complex(dice.uniform(-500, 2500), dice.uniform(-500, 1000))


def stamp(dice, at):
    """Mostly now; else after the close, or long before it. Its fraction keeps any two stamps apart."""
    return T0 + at + dice.choices([0, dice.uniform(60, 300), -dice.uniform(60, 300)], [7, 2, 1])[0] + dice.random()


def _some(dice, share, **choices):
    return {name: dice.choice(values) for name, values in choices.items() if dice.random() < share}


def _terms(dice, at, share):
    """The optional fields of an order."""
    soon = T0 + at + dice.randrange(600)
    return _some(dice, 2 * share, ready_at=[soon] * 9 + [soon + 3000], promised_at=[soon + 900, soon + 2400]) | _some(
        dice,
        share,
        size=[0, 2, 3, 50],
        skills=[[], ["car"], ["car", "alcohol"]],
        priority=[0, 50, 100],
        deliver_after=[None, soon + 300, soon + 3000],
        max_ride_s=[None, 0, 300, 1800],
    )


def order_content(dice, zone, at):
    name = dice.choice(list(RESTAURANTS))
    door = RESTAURANTS[name] if dice.random() < 0.05 else anywhere(dice)
    trip = {"restaurant_id": name, "pickup": point(zone, RESTAURANTS[name]), "dropoff": point(zone, door)}
    return trip | _terms(dice, at, 0.15) | _some(dice, 0.05, unavailable=[["skills"]])


def order_change(dice, zone, at, driver_ids):
    """The `type` and further fields of any event about an order but its creation."""
    weights = {"updated": 4, "ready": 1, "cancelled": 2, "picked_up": 1, "delivered": 0.5}
    weights |= {"rejected": 1, "accepted": 1, "assigned": 2, "failed": 1, "released": 2}
    [kind] = dice.choices(list(weights), list(weights.values()))
    fields = {"type": f"order_{kind}"}
    if kind in ("picked_up", "delivered", "assigned", "failed", "released"):
        fields |= _some(dice, 0.3, from_row=[True])
    if kind in ("rejected", "accepted", "assigned"):
        return fields | {"driver_id": dice.choice([*driver_ids, "stranger"])}
    if kind == "failed":
        return fields | _some(dice, 0.7, return_food=[True])
    if kind == "released":
        return fields | _some(dice, 0.25, remake=[True], pickup=[point(zone, anywhere(dice))], ready_at=[T0 + at + 300])
    if kind == "updated":
        fields |= _some(dice, 0.1, unavailable=[["skills"]])
        places = [point(zone, anywhere(dice))]
        return fields | _terms(dice, at, 0.2) | _some(dice, 0.2, restaurant_id=["r1"], pickup=places, dropoff=places)
    return fields


def pause_change(dice, at, order_id):
    subject = dice.choice(
        [{"whole_zone": True}, {"restaurant_id": dice.choice([*RESTAURANTS, "r9"])}, {"order_id": order_id}]
    ) | _some(dice, 0.3, from_row=[True])
    if dice.random() < 0.4:
        return {"type": "dispatch_resumed", **subject}
    # A zone that is paused for long would leave nothing else to happen.
    return {"type": "dispatch_paused", **subject} | _some(dice, 0.6 + ("whole_zone" in subject), until=[T0 + at + 400])


def driver_traits(dice, at):
    """One optional field of a location, which may be null."""
    choices = {
        "restaurant_id": ["r1"],
        "restaurant_ids": [[], ["r1", "r2"]],
        "capacity": [0, 2, 60],
        "speed_mps": [3, 12.5],
        "available_at": [T0 + at + 400],
        "shift_ends_at": [T0 + at - 10, T0 + at + 900],
        "vehicle": ["bike", "car"],
        "paused": [True, False],
        "skills": [["car"], ["car", "alcohol"]],
        "max_trip_m": [1200.0],
        "accuracy_m": [0, 30, 900],
    }
    name = dice.choice(list(choices))
    return {name: dice.choice([*choices[name], None])}
