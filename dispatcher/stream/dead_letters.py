"""What the dead-letter topic holds."""

import base64
import re
from typing import get_args

import msgspec
from aiokafka import ConsumerRecord

from dispatcher.errors import BadRecord
from dispatcher.events.inputs import InputEvent

# JSON may spell a byte with six, and the letter must fit in a record itself.
_KEPT_VALUE_BYTES = 128 << 10
_KEPT_KEY_BYTES = 1 << 10
_FIELDS = frozenset(["type", *(name for event in get_args(InputEvent) for name in event.__struct_fields__)])


def dead_letter(record: ConsumerRecord, problem: BadRecord, *, with_values: bool = True) -> bytes:
    size = len(record.value or b"")
    letter: dict[str, object] = {
        "type": "dead_letter",
        "version": 1,
        "topic": record.topic,
        "partition": record.partition,
        "offset": record.offset,
        "cause": problem.cause,
    }
    if with_values:
        letter["detail"] = problem.detail[:1000].encode(errors="replace").decode()
        letter |= _as_json("key", record.key, _KEPT_KEY_BYTES) | _as_json("value", record.value, _KEPT_VALUE_BYTES)
    else:
        letter |= {"detail": detail_without_values(problem), "key": None, "value": None, "redacted": True}
    return msgspec.json.encode(letter | {"size": size, "truncated": with_values and size > _KEPT_VALUE_BYTES})


def detail_without_values(problem: BadRecord) -> str:
    """A detail may quote a record in any form, also through a library's error. So only our own words are kept."""
    before_any_quote = re.split(r"['\"{]", problem.detail, maxsplit=1)[0]
    fields = dict.fromkeys(word for word in re.findall(r"\w+", before_any_quote) if word in _FIELDS)
    return f"see {', '.join(fields)} in the record" if fields else "see the record"


def _as_json(name: str, raw: bytes | None, most_bytes: int) -> dict[str, str | None]:
    if raw is None:
        return {name: None}
    try:
        return {name: raw[:most_bytes].decode()}
    except UnicodeDecodeError:
        return {f"{name}_base64": base64.b64encode(raw[:most_bytes]).decode()}
