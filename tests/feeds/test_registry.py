"""Records made by confluent-kafka's own serializers, with a stand-in for the registry."""

import asyncio
import json
import random
import subprocess
import sys
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import message_factory

from dispatcher import BadRecord, UsageError, make_config
from dispatcher.events.codec import from_fields
from dispatcher.feeds import Feeds, PlainRecord, RegistryDown, protobuf
from dispatcher.settings import Sources
from dispatcher.settings.listing import shown_values

T0 = 1_800_000_000
OLD = {"type": "driver_location", "ts": T0 * 1000, "driverId": "ana", "position": {"lat": 48.138, "lon": 11.577}}
NEW = OLD | {"capacity": 3}
EXPECTED = [from_fields(OLD), from_fields(NEW), from_fields(OLD)]
SERIALIZING = {"subject.name.strategy.type": "TOPIC"}

POINT_AVRO = {"type": "record", "name": "geo.Point"} | {
    "fields": [
        {"name": "lat", "type": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 3}},
        {"name": "lon", "type": "double"},
    ]
}
POINT_PROTO = 'syntax = "proto3"; package geo; message Point { double lat = 1; double lon = 2; }'
FIX_PROTO = """syntax = "proto3"; import "geo/point.proto"; import "google/protobuf/timestamp.proto";
message Other {}
message Fleet { message Fix {
  enum Type { DRIVER_LOCATION = 0; DRIVER_OFFLINE = 1; }
  Type type = 1; google.protobuf.Timestamp ts = 2; string driverId = 3; geo.Point position = 4; %s
} }"""


def context():
    return SerializationContext("t", MessageField.VALUE, [])


def avro_record(client, fields, **options):
    client.register_schema("geo/point", Schema(json.dumps(POINT_AVRO), "AVRO"))
    types = {"capacity": "int"} if "capacity" in fields else {}
    types |= {"type": "string", "ts": {"type": "long", "logicalType": "timestamp-millis"}, "driverId": "string"}
    listed = [{"name": name, "type": kind} for name, kind in (types | {"position": "geo.Point"}).items()]
    text = json.dumps({"type": "record", "name": "Fix", "fields": listed})
    schema = Schema(text, "AVRO", [SchemaReference("geo.Point", "geo/point", 1)])
    value, where = fields | {"position": {"lat": Decimal("48.138"), "lon": 11.577}}, context()
    raw = AvroSerializer(client, schema, conf=SERIALIZING | options)(value, where)
    return PlainRecord("t", raw, headers=where.headers)


def proto_message(fields):
    text = FIX_PROTO % ("int32 capacity = 5;" if "capacity" in fields else "")
    file = protobuf._compile({"geo/point.proto": POINT_PROTO, protobuf._MAIN: text}, ())
    kind = message_factory.GetMessageClass(file.pool.FindMessageTypeByName("Fleet.Fix"))
    return kind(**fields | {"type": "DRIVER_LOCATION", "ts": {"seconds": T0}})


def protobuf_record(client, fields, **options):
    message, where = proto_message(fields), context()
    raw = ProtobufSerializer(type(message), client, SERIALIZING | options)(message, where)
    return PlainRecord("t", raw, headers=where.headers)


def json_record(client, fields, **options):
    schema, where = json.dumps({"title": "Fix", "type": "object", "required": list(fields)}), context()
    raw = JSONSerializer(schema, client, conf=SERIALIZING | options)(fields, where)
    return PlainRecord("t", raw, headers=where.headers)


@pytest.fixture
def client(registry):
    with SchemaRegistryClient({"url": registry.url}) as client:
        yield client


@pytest.mark.filterwarnings("ignore:the field")
@pytest.mark.parametrize("options", [{}, {"schema.id.serializer": header_schema_id_serializer}], ids=["frame", "guid"])
@pytest.mark.parametrize("serialize", [avro_record, protobuf_record, json_record])
async def test_records_are_read_across_a_change_of_schema(serialize, options, registry, client, feeds_of):
    old, new = (serialize(client, fields, **options) for fields in (OLD, NEW))
    records = [old, new, old]
    assert len(registry.subjects["t-value"]) == 2
    for feeds in (Feeds(make_config(schema_registry_url=registry.url)), feeds_of(schema_registry_url=registry.url)):
        await feeds.fetch_schemas(records)
        registry.requests.clear()
        await feeds.fetch_schemas(records)
        batch, excluded = feeds.decode(records)
        assert (batch.events(), excluded, registry.requests) == (EXPECTED, [], [])
    dice = random.Random(1)
    for _ in range(500):
        damaged = bytearray(new.value)
        damaged[dice.randrange(5, len(damaged))] = dice.randrange(256)
        assert len(feeds.read(new._replace(value=bytes(damaged[: dice.choice([-3, None])])))) == 1


def test_protobuf_text_with_imports_from_a_registry_or_a_file(registry, feeds_of, tmp_path):
    text = (FIX_PROTO % "").replace("message Other", 'import "confluent/meta.proto"; message Other')
    text = text.replace("message Other", 'import "google/type/latlng.proto"; message Other')
    registry.register("point", {"schemaType": "PROTOBUF", "schema": POINT_PROTO})
    references = [{"name": "geo/point.proto", "subject": "point", "version": 1}]
    registry.register("t-value", {"schemaType": "PROTOBUF", "schema": text, "references": references})
    bare = proto_message(OLD).SerializeToString()
    framed = PlainRecord("t", b"\0\0\0\0\2\4\2\0" + bare)
    assert feeds_of(schema_registry_url=registry.url).read(framed) == [EXPECTED[0]]

    (tmp_path / "geo").mkdir()
    (tmp_path / "geo/point.proto").write_text(POINT_PROTO)
    (tmp_path / "fix.proto").write_text(text)
    feeds = feeds_of('schema_file = "fix.proto"\nmessage = "Fleet.Fix"')
    assert feeds.read(framed) == feeds.read(PlainRecord("t", bare)) == [EXPECTED[0]]
    with pytest.raises(UsageError, match="set message to one of Other, Fleet"):
        feeds_of('schema_file = "fix.proto"')


@pytest.mark.parametrize("status", [503, 401, 404, 302])
async def test_records_wait_while_the_registry_gives_no_answer(status, registry, client, feeds_of, caplog):
    records, feeds = [avro_record(client, OLD)], feeds_of(schema_registry_url=registry.url)
    registry.failure, registry.requests = status, []
    with pytest.raises(RegistryDown, match=str(status)):
        feeds.decode(records)
    waiting = asyncio.create_task(feeds.fetch_schemas(records))
    async with asyncio.timeout(60):
        while registry.requests.count(registry.requests[0]) < 4:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        assert not waiting.done()
        registry.failure = None
        await waiting
    assert feeds.decode(records).batch.events() == [EXPECTED[0]]
    assert caplog.text.count("records wait") == 1
    assert "/elsewhere" not in registry.requests


def test_a_schema_that_the_registry_denies_or_that_is_broken_is_a_dead_letter(registry, feeds_of):
    registry.register("t-value", {"schema": '{"type": "nonsense"}'})
    records = [PlainRecord("t", b"\0\0\0\0%cdata" % number) for number in (1, 9, 9)]
    excluded = feeds_of(schema_registry_url=registry.url).decode(records).excluded
    assert [record.content.cause for record in excluded] == ["unknown_schema"] * 3
    assert registry.requests == [f"/schemas/ids/{rest}" for rest in ("1?subject=t-value", "9?subject=t-value", "9")]


def test_without_a_registry_a_binary_record_says_what_to_set(client):
    (refusal,) = Feeds(make_config()).read(avro_record(client, OLD))
    assert isinstance(refusal, BadRecord)
    assert "schema_registry_url" in refusal.detail


def test_the_password_is_sent_to_the_registry_alone_and_never_shown(registry, client, monkeypatch):
    record = avro_record(client, OLD)
    registry.login, registry.requests = "me:hunter2", []
    monkeypatch.setenv("http_proxy", registry.url)
    for settings in (
        {"schema_registry_url": registry.url, "schema_registry_username": "me", "schema_registry_password": "hunter2"},
        {"schema_registry_url": registry.url.replace("//", "//me:hunter2@")},
    ):
        config = make_config(**settings)
        assert Feeds(config).read(record) == [EXPECTED[0]]
        assert "hunter2" not in f"{shown_values(config)}{config}"
    # A request to a proxy would carry the whole address.
    assert all(path.startswith("/") for path in registry.requests)


def test_a_log_s_header_cannot_name_a_registry_or_a_feed(registry):
    for settings in ({"schema_registry_url": registry.url}, {"feeds": []}):
        with pytest.raises(UsageError, match="the input's settings"):
            Sources().config(settings)


@pytest.mark.parametrize(("extra", "package"), [("avro", "fastavro"), ("protobuf", "grpc_tools")])
def test_a_missing_extra_is_named(extra, package):
    code = (
        f"import sys; sys.modules['{package}'] = None; import dispatcher.feeds.formats as f; f.load_format('{extra}')"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert f"pip install 'meal-dispatcher[{extra}]'" in result.stderr


@pytest.mark.parametrize("frame", [b"\0\xff\xff\xff\xff", b"\0\x80\0\0\0"])
async def test_an_id_that_cannot_exist_does_not_wait_for_the_registry(frame, registry, feeds_of):
    feeds, record = feeds_of(schema_registry_url=registry.url), PlainRecord("t", frame + b"junk")
    registry.failure = 503
    await feeds.fetch_schemas([record], wait=False)
    assert (feeds.read(record)[0].cause, registry.requests, feeds.registry_problem) == ("unknown_schema", [], None)


def test_a_404_with_no_code_is_a_denial_only_from_a_working_registry(registry, feeds_of):
    registry.has_guids = False
    record = PlainRecord("t", b"data", headers=[("__value_schema_id", b"\1" + bytes(range(16)))])
    assert feeds_of(schema_registry_url=registry.url).read(record)[0].cause == "unknown_schema"
    with pytest.raises(RegistryDown, match="schema_registry_url"):
        feeds_of(schema_registry_url=f"{registry.url}/wrong").read(record)


def test_a_schema_is_looked_for_in_the_context_of_the_topic_s_subject(registry, client, feeds_of):
    record = json_record(client, OLD)
    registry.needs_subject = True
    feeds = feeds_of(schema_registry_url=registry.url)
    assert feeds.read(record) == [EXPECTED[0]]
    assert feeds.read(record._replace(topic="other"))[0].cause == "unknown_schema"


async def test_a_refused_login_is_named_until_the_file_has_the_new_password(registry, client, feeds_of, tmp_path):
    records = [json_record(client, OLD)]
    (file := tmp_path / "password").write_text("old\n")
    login = {"schema_registry_username": "me", "schema_registry_password_file": str(file)}
    feeds, registry.login = feeds_of(schema_registry_url=registry.url, **login), "me:new"
    with pytest.raises(RegistryDown):
        await feeds.fetch_schemas(records, wait=False)
    assert "user and password" in feeds.registry_problem
    file.write_text("new\n")
    await feeds.fetch_schemas(records, wait=False)
    assert (feeds.read(records[0]), feeds.registry_problem) == ([EXPECTED[0]], None)
