"""What senders wrap their objects in: arrays, JSON in a string, Kafka Connect, Debezium and CloudEvents."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.parsing import parse_record, too_deep
from dispatcher.events.spellings import excerpt, read_decimal

Headers = Sequence[tuple[str, bytes | None]]

_MOST_LAYERS = 8
_DEBEZIUM_WRITES = ("c", "u", "r")
# Truncating a table, and a message in the database's log.
_DEBEZIUM_OTHERS = ("t", "m")
_TELLTALES = frozenset({"payload", "op", "__deleted", "specversion", "after", "before"})
_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"


class Envelope(NamedTuple):
    """What the wrapping says of the object inside. `fields` are the wrapping's own."""

    type: object = None
    time: object = None
    is_delete: bool = False
    fields: Mapping[str, Any] | None = None
    # Debezium's letter for the change.
    operation: object = None


NO_ENVELOPE = Envelope()
Item = tuple[Mapping[str, Any], Envelope]


def no_value() -> BadRecord:
    return BadRecord(Cause.TOMBSTONE, "the record has no value")


def envelope_of(headers: Headers) -> Envelope:
    """A binary CloudEvent has its attributes in the record's headers."""
    if not headers:
        return NO_ENVELOPE
    attributes = {
        name[3:].lower(): value.decode(errors="replace")
        for name, value in headers
        if value and name[:3].lower() in ("ce_", "ce-")
    }
    return _cloud_envelope(attributes) if attributes else NO_ENVELOPE


def _cloud_envelope(attributes: Mapping[str, Any]) -> Envelope:
    if (operation := attributes.get("iodebeziumop")) is None:
        return Envelope(attributes.get("type"), attributes.get("time"), fields=attributes)
    # Its type says only that Debezium sent it.
    time = attributes.get("iodebeziumtsms") or attributes.get("time")
    return Envelope(None, time, operation == "d", attributes, operation)


def is_bare(value: Any) -> bool:
    """Whether it is an object that `unwrap` would surely leave as it is."""
    return isinstance(value, dict) and _TELLTALES.isdisjoint(value)


def unwrap(value: object, envelope: Envelope = NO_ENVELOPE, layers: int = 0) -> list[Item | BadRecord]:
    """The objects in a parsed record, and a refusal for each part that is none."""
    try:
        if layers > _MOST_LAYERS:
            raise too_deep()
        if type(value) is dict or isinstance(value, Mapping):
            return _unwrap_object(value, envelope, layers + 1)
        if isinstance(value, list) and any(isinstance(each, Mapping | str | list) for each in value):
            return [item for each in value for item in unwrap(each, envelope, layers + 1)]
        if isinstance(value, str) and value.lstrip().startswith(("{", "[", '"')):
            return unwrap(parse_record(value.encode(errors="surrogatepass")), envelope, layers + 1)
    except BadRecord as error:
        return [error]
    if isinstance(value, BadRecord):
        return [value]
    return [BadRecord(Cause.NOT_AN_OBJECT, f"expected a JSON object, got {excerpt(value)}")]


def _unwrap_object(fields: Mapping[str, Any], envelope: Envelope, layers: int) -> list[Item | BadRecord]:
    if "__deleted" in fields and fields["__deleted"] in (True, "true"):
        return [(fields, envelope._replace(is_delete=True))]
    if "type" in fields and "ts" in fields:
        return [(fields, envelope)]
    if "payload" in fields and fields.keys() <= {"schema", "payload"}:
        if fields["payload"] is None:
            raise no_value()
        return unwrap(_with_decimals(fields["payload"], fields.get("schema")), envelope, layers)
    if "op" in fields and (
        "after" in fields or "before" in fields or ("source" in fields and fields["op"] in _DEBEZIUM_OTHERS)
    ):
        return _unwrap_change(fields, layers)
    if "specversion" in fields:
        return unwrap(_data_of(fields), _cloud_envelope(fields), layers)
    # Debezium's CloudEvent has the rows in its data, and the rest of the change in its attributes.
    is_unopened = envelope.operation is not None and "op" not in (envelope.fields or ())
    if is_unopened and ("after" in fields or "before" in fields or envelope.operation in _DEBEZIUM_OTHERS):
        change = {**(envelope.fields or {}), **fields, "op": envelope.operation, "ts_ms": envelope.time}
        return _unwrap_change(change, layers)
    return [(fields, envelope)]


def _unwrap_change(change: Mapping[str, Any], layers: int) -> list[Item | BadRecord]:
    """Debezium. The source's time is when the database changed, and the outer one when the connector saw that."""
    source, operation = change.get("source"), change["op"]
    time = (source.get("ts_ms") if isinstance(source, Mapping) else None) or change.get("ts_ms")
    if operation in _DEBEZIUM_WRITES:
        return unwrap(change.get("after"), Envelope(None, time, False, change, operation), layers)
    if operation == "d":
        return unwrap(change.get("before") or {}, Envelope(None, time, True, change, operation), layers)
    if operation in _DEBEZIUM_OTHERS:
        return []
    raise BadRecord(Cause.INVALID_FIELD, f"op {excerpt(operation)} is no Debezium operation")


def _data_of(cloud_event: Mapping[str, Any]) -> object:
    if (encoded := cloud_event.get("data_base64")) is None:
        data = cloud_event.get("data")
        return {} if data in (None, "", b"") else parse_record(data) if isinstance(data, bytes) else data
    try:
        raw = base64.b64decode(encoded, validate=True)
    except (ValueError, TypeError):
        raise BadRecord(Cause.INVALID_FIELD, "data_base64 is not base64") from None
    return parse_record(raw) if raw else {}


def _with_decimals(value: Any, schema: Any) -> object:
    """Kafka Connect writes a decimal in base64, and only its schema has the scale."""
    try:
        if isinstance(value, str) and schema and schema.get("name") == _CONNECT_DECIMAL:
            return read_decimal(value, int(schema["parameters"]["scale"]))
        if isinstance(value, dict) and isinstance(schema, dict):
            parts = {part["field"]: part for part in schema.get("fields") or ()}
            return {name: _with_decimals(inner, parts.get(name)) for name, inner in value.items()}
        if isinstance(value, list) and isinstance(schema, dict):
            return [_with_decimals(inner, schema.get("items")) for inner in value]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        # Whoever needs this value will refuse it by name.
        pass
    return value
