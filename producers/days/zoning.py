"""A day cut into adjoining zones. No draw hangs on them, so it is the same day as uncut."""

from collections import defaultdict

from msgspec.structs import replace

from producers.days.borders import Borders, cut
from producers.days.day import Day


def cut_into_zones(day: Day, count: int) -> Day:
    """Each city gets the zones `CITY-1` to `CITY-N`, which start from its settings."""
    pickups = defaultdict(list)
    for order in day.orders:
        pickups[order.created.zone].append(order.created.pickup)
    zones = {city: [f"{city}-{number}" for number in range(1, count + 1)] for city in pickups}
    maps = {city: cut(city, pickups[city], zones[city]) for city in pickups}
    cities = {zone: city for city in zones for zone in zones[city]}
    inherited = {zone: day.zone_settings[city] for zone, city in cities.items() if city in day.zone_settings}
    return replace(
        day,
        name=f"{day.name}, in {count} zones",
        orders=[replace(order, zone=maps[order.created.zone](order.created.pickup)) for order in day.orders],
        borders=Borders({**day.borders.cities, **cities}, {**day.borders.maps, **maps}, tuple(cities)),
        zone_settings={**inherited, **day.zone_settings},
    )
