"""The schemas that records name: each is fetched from the registry once, with its references, and kept as a parser."""

import re
import threading
import time
from typing import Any, NamedTuple
from urllib.parse import quote
from uuid import UUID

from cachetools import LRUCache

from dispatcher.errors import BadRecord, Cause, DispatcherError
from dispatcher.events.envelopes import Headers
from dispatcher.events.parsing import FRAME_BYTES
from dispatcher.feeds.formats import BadSchema, Parser, registered_parser
from dispatcher.feeds.registry_api import RegistryApi
from dispatcher.settings.feeds import RegistrySettings

_GUID_FRAME_BYTES = 17
_ASK_AGAIN_S = 60
_MOST_SCHEMAS, _MOST_REFUSALS, _MOST_REFERENCES = 10_000, 100_000, 200
_CONTEXT = re.compile(r":\.[^:]*:")


class SchemaName(NamedTuple):
    # The number in a frame, or the GUID that newer serializers can put in a header.
    id: int | UUID
    # Each of a registry's contexts has its own numbers, and the subject says which context is meant.
    subject: str = ""

    @property
    def paths(self) -> tuple[str, ...]:
        if isinstance(self.id, UUID):
            return (f"/schemas/guids/{self.id}",)
        # Some registries then search that subject alone, and a sender may name its subjects otherwise.
        path = f"/schemas/ids/{self.id}"
        return (f"{path}?subject={quote(self.subject, safe='')}", path) if self.subject else (path,)


class Frame(NamedTuple):
    schema: SchemaName
    payload: bytes


class _Refusal(NamedTuple):
    detail: str
    at: float


def split_frame(raw: bytes, headers: Headers, topic: str, part: str = "value") -> Frame | None:
    """If the record's `part`, its key or its value, names a schema."""
    for name, header in headers or ():
        if header and name == f"__{part}_schema_id":
            if header[0] == 1 and len(header) >= _GUID_FRAME_BYTES:
                return Frame(SchemaName(UUID(bytes=header[1:_GUID_FRAME_BYTES])), header[_GUID_FRAME_BYTES:] + raw)
            raw = header + raw
    if len(raw) < FRAME_BYTES or raw[0] != 0:
        return None
    number = int.from_bytes(raw[1:FRAME_BYTES], signed=True)
    return Frame(SchemaName(number, topic and f"{topic}-{part}"), raw[FRAME_BYTES:])


class Registry:
    """A schema never changes under its id. Any thread may call."""

    def __init__(self, settings: RegistrySettings) -> None:
        self._api = RegistryApi(settings)
        # Apart, so that a flood of junk displaces no schema.
        self._parsers: LRUCache[SchemaName, Parser] = LRUCache(_MOST_SCHEMAS)
        self._refusals: LRUCache[SchemaName, _Refusal] = LRUCache(_MOST_REFUSALS)
        self._lock = threading.Lock()
        # Why the last fetch had no result.
        self.problem: str | None = None

    def lacks(self, name: SchemaName) -> bool:
        """A refusal grows old: a registry's replica may just not have heard of the schema yet."""
        known = self._known(name)
        return known is None or (isinstance(known, _Refusal) and time.monotonic() - known.at > _ASK_AGAIN_S)

    def parser(self, name: SchemaName) -> Parser:
        """It blocks only for a schema that was never fetched."""
        known = self._known(name) or self.fetch(name)
        if isinstance(known, _Refusal):
            raise BadRecord(Cause.UNKNOWN_SCHEMA, known.detail)
        return known

    def _known(self, name: SchemaName) -> Parser | _Refusal | None:
        if isinstance(name.id, int) and name.id < 0:
            return _Refusal(f"there is no schema {name.id}: no registry gives a negative id", time.monotonic())
        with self._lock:
            return self._parsers.get(name) or self._refusals.get(name)

    def fetch(self, name: SchemaName) -> Parser | _Refusal:
        known: Parser | _Refusal
        try:
            known = self._compile(name)
        except BadSchema as error:
            known = _Refusal(f"schema {name.id} is unusable: {error}", time.monotonic())
        except DispatcherError as error:
            self.problem = str(error)
            raise
        with self._lock:
            if isinstance(known, _Refusal):
                self._refusals[name] = known
            else:
                self._parsers[name] = known
        self.problem = None
        return known

    def _compile(self, name: SchemaName) -> Parser:
        references: dict[str, str] = {}
        schema = self._api.schema(*name.paths)
        _add_references(self._api, schema, references, set())
        return registered_parser(schema.get("schemaType") or "AVRO", schema["schema"], references)


def _add_references(api: RegistryApi, schema: dict[str, Any], texts: dict[str, str], seen: set[str]) -> None:
    context = _CONTEXT.match(str(schema.get("subject")))
    for reference in schema.get("references") or ():
        match reference:
            case {"name": str(name), "subject": str(subject), "version": int(version)}:
                if name in seen:
                    continue
                seen.add(name)
                if len(seen) > _MOST_REFERENCES:
                    raise BadSchema(f"it has over {_MOST_REFERENCES} references")
                # A subject that names no context is in that of the schema which refers to it.
                if context and not _CONTEXT.match(subject):
                    subject = context[0] + subject
                other = api.schema(f"/subjects/{quote(subject, safe='')}/versions/{version}?deleted=true")
                _add_references(api, other | {"subject": subject}, texts, seen)
                texts[name] = other["schema"]
            case _:
                raise BadSchema("a reference lacks its name, subject or version")
