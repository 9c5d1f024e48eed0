"""What the dead-letter topic holds."""

import base64

import msgspec
from aiokafka import ConsumerRecord

from dispatcher.errors import BadRecord

# JSON may spell a byte with six, and the letter must fit in a record itself.
_KEPT_VALUE_BYTES = 128 << 10
_KEPT_KEY_BYTES = 1 << 10


def dead_letter(record: ConsumerRecord, problem: BadRecord) -> bytes:
    size = len(record.value or b"")
    letter = {
        "type": "dead_letter",
        "version": 1,
        "topic": record.topic,
        "partition": record.partition,
        "offset": record.offset,
        "cause": problem.cause,
        "detail": problem.detail[:1000].encode(errors="replace").decode(),
        **_as_json("key", record.key, _KEPT_KEY_BYTES),
        **_as_json("value", record.value, _KEPT_VALUE_BYTES),
        "size": size,
        "truncated": size > _KEPT_VALUE_BYTES,
    }
    return msgspec.json.encode(letter)


def _as_json(name: str, raw: bytes | None, most_bytes: int) -> dict[str, str | None]:
    if raw is None:
        return {name: None}
    try:
        return {name: raw[:most_bytes].decode()}
    except UnicodeDecodeError:
        return {f"{name}_base64": base64.b64encode(raw[:most_bytes]).decode()}
