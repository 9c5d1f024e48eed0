"""A company's own formats, through the service and `check`."""

import json

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.support.deployment import eventually
from tests.support.programs import script
from tests.support.registry import StandInRegistry

CONFIG = """
[[feeds]]
topic = ["shop.north", "shop.south"]
kind = "orders"
filter = "channel == 'delivery'"
fields = { order_id = "id", pickup = "shop.at", dropoff = "door", restaurant_id = "shop.id" }
constants = { type = "order_created" }

[[feeds]]
topic = "fleet"
kind = "drivers"
fields = { driver_id = "courier", position.x = "east", position.y = "north" }
"""
FIX_FIELDS = {"courier": "string", "east": "double", "north": "double"}
FIX = {"type": "record", "name": "Fix", "fields": [{"name": name, "type": kind} for name, kind in FIX_FIELDS.items()]}


def row(order_id, channel="delivery", **fields):
    trip = {"shop": {"id": "r1", "at": {"x": 100, "y": 0}}, "door": {"x": 300, "y": 100}}
    return {"id": order_id, "channel": channel} | trip | fields


async def test_mapped_and_avro_topics_are_dispatched_once_the_registry_is_back(deployment, tmp_path):
    north, south, fleet = (deployment.settings["topic_prefix"] + name for name in ("shop.north", "shop.south", "fleet"))
    for name, partitions in ((north, 3), (south, 1), (fleet, 4)):
        await deployment.create_topic(name, partitions)
    (config := tmp_path / "feeds.toml").write_text(CONFIG)
    with StandInRegistry() as registry:
        deployment.settings["schema_registry_url"] = registry.url
        client = SchemaRegistryClient({"url": registry.url})
        serialize = AvroSerializer(client, json.dumps(FIX), conf={"subject.name.strategy.type": "TOPIC"})
        fix = serialize({"courier": "d1", "east": 0, "north": 0}, SerializationContext(fleet, MessageField.VALUE, []))
        await deployment.send_raw(fleet, fix, 3)
        await deployment.send_raw(north, json.dumps([row("o1"), row("o2")]).encode(), 2)
        await deployment.send_raw(north, json.dumps(row("collected", "takeaway")).encode(), 1)
        await deployment.send_raw(south, json.dumps(row("o3")).encode())
        await deployment.send_raw(south, json.dumps(row("nowhere", door=None)).encode())
        registry.failure = 503

        instance = deployment.start([script("dispatcher"), "run", "--config", config])
        refused = await deployment.command("dispatcher", "check", "--config", config)
        await eventually(lambda: "records wait for it" in instance.log_text)
        assert (refused.returncode, f"the records of {fleet} would wait" in refused.stderr) == (2, True)
        assert await deployment.assignments() == []
        registry.failure = None

        assignments = await deployment.assignments(at_least=3)
        checked = await deployment.command("dispatcher", "check", "--config", config)

    assert sorted((event["order_id"], event["driver_id"]) for event in assignments) == [(f"o{n}", "d1") for n in "123"]
    assert [(letter["topic"], letter["offset"]) for letter in await deployment.dead_letters()] == [(south, 1)]
    assert instance.metric("filtered_records_total") == 1
    assert checked.returncode == 0, checked.stderr
    for shown in ('"order_id":"o2"', '"driver_id":"d1"', "filtered out", "a dead letter, missing_field"):
        assert shown in checked.stdout


async def test_junk_schema_ids_are_dead_letters_and_their_partition_goes_on(deployment, tmp_path):
    north, south, fleet = (deployment.settings["topic_prefix"] + name for name in ("shop.north", "shop.south", "fleet"))
    for name in (north, south, fleet):
        await deployment.create_topic(name, 1)
    (config := tmp_path / "feeds.toml").write_text(CONFIG)
    with StandInRegistry() as registry:
        deployment.settings["schema_registry_url"] = registry.url
        schema_id = registry.register(f"{fleet}-value", {"schemaType": "JSON", "schema": "{}"})["id"]
        junk_ids = (-1, -(2**31), 0, 2**31 - 1)
        fix = json.dumps({"courier": "d1", "east": 0, "north": 0}).encode()
        for number in (*junk_ids, schema_id):
            await deployment.send_raw(fleet, b"\0" + number.to_bytes(4, signed=True) + fix)
        await deployment.send_raw(north, json.dumps(row("o1")).encode())

        instance = deployment.start([script("dispatcher"), "run", "--config", config])
        assignments = await deployment.assignments(at_least=1)

    assert [(event["order_id"], event["driver_id"]) for event in assignments] == [("o1", "d1")]
    letters = [(letter["topic"], letter["offset"], letter["cause"]) for letter in await deployment.dead_letters()]
    assert letters == [(fleet, offset, "unknown_schema") for offset in range(len(junk_ids))]
    assert "records wait" not in instance.log_text


async def test_the_service_warns_of_a_path_that_no_record_has(deployment, tmp_path):
    north, south, fleet = (deployment.settings["topic_prefix"] + name for name in ("shop.north", "shop.south", "fleet"))
    for name in (north, south, fleet):
        await deployment.create_topic(name, 1)
    (config := tmp_path / "feeds.toml").write_text(CONFIG)
    await deployment.send_raw(north, json.dumps([{"id": "o1"}] * 1000).encode())

    instance = deployment.start([script("dispatcher"), "run", "--config", config])

    await eventually(lambda: f"records of {north} has 'channel', the path for the filter" in instance.log_text)
