"""A company with a table of orders and a feed of positions, and maps of strips from west to east."""

import json

SOUTH, NORTH, LAT = 52.4, 52.6, 52.5
_CONFIG = """
[[feeds]]
topic = "orders"
kind = "orders"
snapshot = true
zones_file = "map.geojson"
fields = {type = "status"}
types = {placed = "order_created", cancelled = "order_cancelled", delivered = "order_delivered"}

[[feeds]]
topic = "driver-locations"
kind = "drivers"
zones_file = "map.geojson"
"""


def write_map(folder, *borders, settings=""):
    """`borders` are longitudes and names in turn. A strip named None is left out. Returns the config file."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[west, SOUTH], [east, SOUTH], [east, NORTH], [west, NORTH], [west, SOUTH]]],
            },
        }
        for west, name, east in zip(borders[::2], borders[1::2], borders[2::2], strict=False)
        if name
    ]
    folder.mkdir(exist_ok=True)
    (folder / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (folder / "company.toml").write_text(settings + _CONFIG)
    return folder / "company.toml"


def own_pools(*zones):
    return "".join(f'[zones.{zone}]\npool = "{zone}"\n' for zone in zones)


def place(lon, lat=LAT):
    return {"lat": lat, "lon": lon}


def fix(ts, driver_id, lon, **fields):
    return {"type": "driver_location", "ts": ts, "driver_id": driver_id, "position": place(lon), **fields}


def row(ts, order_id, lon, status="placed", to=None):
    trip = {"restaurant_id": f"r{lon}", "pickup": place(lon), "dropoff": place(to or lon + 0.004)}
    return {"status": status, "ts": ts, "order_id": order_id, **trip}
