"""What Debezium sends for a large column that did not change, and that Postgres therefore left out of its log."""

import base64
import hashlib
from typing import Any
from uuid import UUID

import orjson

from dispatcher.events.spellings import read_number

UNAVAILABLE_VALUE = "__debezium_unavailable_value"


class Placeholder:
    """It takes the type of its column. `setting` is the connector's `unavailable.value.placeholder`."""

    def __init__(self, setting: str = UNAVAILABLE_VALUE) -> None:
        raw = bytes.fromhex(setting[4:]) if setting.startswith("hex:") else setting.encode()
        text = raw.decode(errors="replace")
        self._hstore = {text: text}
        self._numbers = [byte - 256 * (byte > 127) for byte in raw]
        binary = (base64.b64encode(raw).decode(), base64.urlsafe_b64encode(raw).decode(), raw.hex())
        uuid = UUID(bytes=hashlib.md5(raw, usedforsecurity=False).digest(), version=3)
        self._single = frozenset({text, *binary, str(uuid), orjson.dumps(self._hstore).decode()})
        self._raw = raw

    def stands_in(self, value: Any) -> bool:
        kind = type(value)
        if kind is str:
            return value in self._single
        if kind is list:
            if len(value) == 1 and type(value[0]) in (str, bytes):
                return self.stands_in(value[0])
            return len(value) == len(self._numbers) and self._spells_it(value)
        return bool(value == self._hstore if kind is dict else kind is bytes and value == self._raw)

    def _spells_it(self, numbers: list[Any]) -> bool:
        """An array of numbers has one for each byte."""
        try:
            return list(map(read_number, numbers)) == self._numbers
        except (ValueError, OverflowError):
            return False


_USUAL = Placeholder()


def without_placeholders(fields: dict[str, Any]) -> dict[str, Any]:
    """For a row with our own field names. A snapshot would reset what it lacks, so it names those fields."""
    gaps = [name for name, value in fields.items() if _USUAL.stands_in(value)]
    rest = {name: value for name, value in fields.items() if name not in gaps}
    gaps = [name for name in gaps if name not in ("actor", "note")]
    return rest | {"unavailable": gaps} if gaps and "snapshot" in rest else rest
