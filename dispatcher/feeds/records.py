"""A Kafka record, and what a mapping may read of it besides its value."""

from typing import Any, NamedTuple, Protocol

from dispatcher.events.envelopes import Envelope, Headers
from dispatcher.events.parsing import parse_record


class InputRecord(Protocol):
    """aiokafka's `ConsumerRecord` is one. The timestamp is in milliseconds."""

    @property
    def topic(self) -> str: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def headers(self) -> Headers: ...
    @property
    def timestamp(self) -> int | None: ...


class PlainRecord(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes | None = None
    headers: Headers = ()
    timestamp: int | None = None


def time_sent(envelope: Envelope, record: InputRecord) -> object:
    if envelope.time is not None:
        return envelope.time
    return record.timestamp / 1000 if record.timestamp and record.timestamp > 0 else None


def surroundings(record: InputRecord, envelope: Envelope, key: object) -> dict[str, Any]:
    return {
        "_key": key,
        "_headers": {name: value and value.decode(errors="replace") for name, value in record.headers or ()},
        "_topic": record.topic,
        "_timestamp": record.timestamp,
        "_envelope": envelope.fields,
    }


def read_key(key: bytes | None) -> object:
    """A JSON object or string if the key is one, else its text. A binary key is of no use as an id."""
    if not key:
        return None
    try:
        if key[:1] not in b'{"\0':
            return key.decode()
        value = parse_record(key)
    except ValueError:
        return None
    return value["payload"] if isinstance(value, dict) and value.keys() == {"schema", "payload"} else value
