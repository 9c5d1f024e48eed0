"""Locations in a company's own formats beside canonical JSON: reading alone, and reading and dispatching.

python -m benchmarks.formats
"""

import io
import json
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from statistics import median
from time import process_time
from typing import Any
from zoneinfo import ZoneInfo

import fastavro
import orjson

from benchmarks.stream_load import Load
from benchmarks.tables import hardware_line, print_table
from dispatcher.events.encoding import as_dict
from dispatcher.feeds import Feeds, PlainRecord
from dispatcher.machine import Dispatcher
from dispatcher.runtime import collect_rarely
from dispatcher.settings import Config, Sources
from dispatcher.settings.feeds import FeedSettings

EXAMPLES = Path(__file__).parents[1] / "examples" / "feeds"
START, ROUNDS, FETCH, REPEATS = 1_800_000_000, 4, 1000, 5

Fields = dict[str, Any]
_COURIER = fastavro.parse_schema(json.loads((EXAMPLES / "courier.avsc").read_text()))
_RENAMED = FeedSettings(
    topic="gps",
    kind="drivers",
    fields={"ts": "at", "driver_id": "rider.id", "zone": "city", "position": {"lat": "gps.lat", "lon": "gps.lng"}},
)


def _ridden(fix: Fields, seconds: int) -> Fields:
    """North, at about 4 m/s."""
    position = fix["position"] | {"lat": round(fix["position"]["lat"] + 36e-6 * seconds, 6)}
    return fix | {"ts": fix["ts"] + seconds, "position": position}


def _with_extras(fix: Fields) -> bytes:
    return orjson.dumps(fix | {"heading": 90, "battery": 0.8, "app": "4.2"})


def _camel_case(fix: Fields) -> bytes:
    return orjson.dumps({"driverId" if name == "driver_id" else name: value for name, value in fix.items()})


def _renamed(fix: Fields) -> bytes:
    gps = {"lat": fix["position"]["lat"], "lng": fix["position"]["lon"]}
    return orjson.dumps({"at": fix["ts"] * 1000, "rider": {"id": fix["driver_id"]}, "city": fix["zone"], "gps": gps})


def _tracker(fix: Fields) -> bytes:
    time = datetime.fromtimestamp(fix["ts"], ZoneInfo("Europe/Berlin")).strftime("%F %T")
    point = {"latE7": round(fix["position"]["lat"] * 1e7), "lngE7": round(fix["position"]["lon"] * 1e7)}
    device = {"name": f"{fix['zone']}-{fix['driver_id']}", "battery": 81}
    return orjson.dumps({"device": device, "fix": {"time": time, "valid": True, "accuracy": 8, **point}})


def _avro(fix: Fields) -> bytes:
    courier = {"courierId": fix["driver_id"], "city": fix["zone"], "state": "WORKING", "seenAt": fix["ts"] * 1000}
    fastavro.schemaless_writer(raw := io.BytesIO(), _COURIER, courier | {"location": fix["position"], "usualKmh": 18})
    return raw.getvalue()


def _example(name: str) -> Config:
    return Sources.read(file=EXAMPLES / f"{name}.toml", environ={}).config()


def _seconds(config: Config, rounds: list[list[PlainRecord]]) -> tuple[float, float]:
    """Processor time for reading, and for all."""
    feeds, dispatcher, reading_s, started = Feeds(config), Dispatcher(config), 0.0, process_time()
    for number, records in enumerate(rounds, 1):
        for first in range(0, len(records), FETCH):
            before = process_time()
            batch, excluded = feeds.decode(fetched := records[first : first + FETCH])
            reading_s += process_time() - before
            if excluded or len(batch) != len(fetched) or dispatcher.apply_batch(batch):
                raise SystemExit(f"records were not read: {excluded[:1]}")
        dispatcher.close(START + 60 * number)
    return reading_s, process_time() - started


def main() -> None:
    load, plain = Load(zones=10, drivers_a_zone=300), Sources().config()
    starts = list(map(as_dict, load.report_round(START, with_orders=False)))
    fixes = [[_ridden(fix, 60 * number + s) for s in (0, 20, 40) for fix in starts] for number in range(ROUNDS)]
    formats: dict[str, tuple[Config, Callable[[Fields], bytes]]] = {
        "Canonical JSON": (plain, orjson.dumps),
        "With unknown fields": (plain, _with_extras),
        "camelCase": (plain, _camel_case),
        "Mapped JSON: paths": (Sources(feeds=(_RENAMED,)).config(), _renamed),
        "Mapped JSON: a filter, units, a time zone, polygons": (_example("gps-tracker"), _tracker),
        "Mapped Avro": (_example("avro-couriers"), _avro),
    }
    records = {}
    for name, (config, write) in formats.items():
        topic = list(config.input_topics())[-1]
        records[name] = [[PlainRecord(topic, write(fix)) for fix in each] for each in fixes]
    collect_rarely()
    # The formats take turns, to meet the same load on the machine.
    runs = [{name: _seconds(formats[name][0], records[name]) for name in formats} for _ in range(REPEATS)]
    count = sum(map(len, fixes))
    rates = {name: [count / median(run[name][part] for run in runs) for part in (0, 1)] for name in formats}
    rows = [(name, *each, each[1] / rates["Canonical JSON"][1]) for name, each in rates.items()]
    title = f"{count:,} locations on one core, by processor time (the median of {REPEATS})"
    print_table(title, ("Format", "Read, a second", "Read and dispatched, a second", "Ratio to canonical"), rows)


if __name__ == "__main__":
    print(hardware_line("orjson", "msgspec", "fastavro"))
    main()
