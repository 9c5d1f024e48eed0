"""The client of a Confluent-compatible schema registry. It only reads, and only from the address that the user set."""

import ssl
import threading
import time
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit
from uuid import UUID

import orjson
import urllib3
from cachetools import LRUCache

from dispatcher.errors import BadRecord, Cause, DispatcherError, UsageError
from dispatcher.events.envelopes import Headers
from dispatcher.events.parsing import FRAME_BYTES
from dispatcher.feeds.formats import BadSchema, Parser, registered_parser
from dispatcher.secret_files import Rotating
from dispatcher.settings.feeds import RegistrySettings
from dispatcher.settings.roads import public_url
from dispatcher.textfiles import read_text

# The number in a frame, or the GUID that newer serializers can put in a header.
SchemaId = int | UUID

_ID_HEADER = "__value_schema_id"
_GUID_FRAME_BYTES = 17
# The registry's own codes for a missing subject, version and schema. A bare 404 may be a wrong address.
_NOT_FOUND = (40401, 40402, 40403)
_ASK_AGAIN_S = 60
_MOST_SCHEMAS, _MOST_REFERENCES, _MOST_REPLY_BYTES = 10_000, 200, 16 << 20


class RegistryDown(DispatcherError):
    """The registry gave no answer about a schema. That says nothing against the records."""


class _Refusal(NamedTuple):
    detail: str
    at: float


def split_frame(value: bytes, headers: Headers) -> tuple[SchemaId, bytes] | None:
    """The schema's id and the bytes after it, if the record names a schema."""
    for name, header in headers or ():
        if name == _ID_HEADER and header:
            if header[0] == 1 and len(header) >= _GUID_FRAME_BYTES:
                return UUID(bytes=header[1:_GUID_FRAME_BYTES]), header[_GUID_FRAME_BYTES:] + value
            value = header + value
    if len(value) >= FRAME_BYTES and value[0] == 0:
        return int.from_bytes(value[1:FRAME_BYTES]), value[FRAME_BYTES:]
    return None


class Registry:
    """A schema never changes under its id, so it is fetched once. Any thread may call."""

    def __init__(self, settings: RegistrySettings) -> None:
        self.name = public_url(settings.schema_registry_url).rstrip("/")
        self._known: LRUCache[SchemaId, Parser | _Refusal] = LRUCache(_MOST_SCHEMAS)
        self._lock = threading.Lock()
        self.problem: str | None = None
        files = settings.schema_registry_ca_file, settings.schema_registry_password_file
        self._http = Rotating(lambda: _open_pool(settings), *files)

    def lacks(self, schema_id: SchemaId) -> bool:
        """A refusal grows old: a registry's replica may just not have heard of the schema yet."""
        with self._lock:
            known = self._known.get(schema_id)
        return known is None or (isinstance(known, _Refusal) and time.monotonic() - known.at > _ASK_AGAIN_S)

    def parser(self, schema_id: SchemaId) -> Parser:
        """It blocks only for a schema that was never fetched."""
        with self._lock:
            known = self._known.get(schema_id)
        known = known or self.fetch(schema_id)
        if isinstance(known, _Refusal):
            raise BadRecord(Cause.UNKNOWN_SCHEMA, known.detail)
        return known

    def fetch(self, schema_id: SchemaId) -> Parser | _Refusal:
        known: Parser | _Refusal
        try:
            schema = self._get(f"/schemas/{'ids' if isinstance(schema_id, int) else 'guids'}/{schema_id}")
            references: dict[str, str] = {}
            self._add_references(schema, references, set())
            known = registered_parser(schema.get("schemaType") or "AVRO", schema["schema"], references)
        except BadSchema as error:
            known = _Refusal(f"schema {schema_id} is unusable: {error}", time.monotonic())
        except RegistryDown as error:
            self.problem = str(error)
            raise
        with self._lock:
            self._known[schema_id], self.problem = known, None
        return known

    def _add_references(self, schema: dict[str, Any], texts: dict[str, str], seen: set[str]) -> None:
        for reference in schema.get("references") or ():
            match reference:
                case {"name": str(name), "subject": str(subject), "version": int(version)}:
                    if name in seen:
                        continue
                    seen.add(name)
                    if len(seen) > _MOST_REFERENCES:
                        raise BadSchema(f"it has over {_MOST_REFERENCES} references")
                    other = self._get(f"/subjects/{quote(subject, safe='')}/versions/{version}?deleted=true")
                    self._add_references(other, texts, seen)
                    texts[name] = other["schema"]
                case _:
                    raise BadSchema("a reference lacks its name, subject or version")

    def _get(self, path: str) -> dict[str, Any]:
        try:
            with self._http.current().request("GET", self.name + path, redirect=False, preload_content=False) as reply:
                status, body = reply.status, reply.read(_MOST_REPLY_BYTES)
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise RegistryDown(f"the schema registry {self.name} does not answer: {error}") from None
        try:
            answer = orjson.loads(body)
        except orjson.JSONDecodeError:
            answer = None
        if isinstance(answer, dict):
            if status == 200 and isinstance(answer.get("schema"), str):
                return answer
            if status == 404 and answer.get("error_code") in _NOT_FOUND:
                raise BadSchema(f"the registry has no {path}")
        advice = "its user and password" if status in (401, 403) else "that it is up, and schema_registry_url"
        raise RegistryDown(f"the schema registry {self.name} gave HTTP {status} and no schema; check {advice}")


def _open_pool(settings: RegistrySettings) -> urllib3.PoolManager:
    try:
        trust = ssl.create_default_context(cafile=settings.schema_registry_ca_file or None)
    except OSError as error:
        raise UsageError(f"cannot use schema_registry_ca_file: {error}") from None
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # A plain pool knows no proxy, and without retries it follows no redirect.
    return urllib3.PoolManager(
        headers={"Accept": "application/vnd.schemaregistry.v1+json, application/json", **_authorization(settings)},
        timeout=settings.schema_registry_timeout_s,
        retries=False,
        ssl_context=trust,
    )


def _authorization(settings: RegistrySettings) -> dict[str, str]:
    address, file = urlsplit(settings.schema_registry_url), settings.schema_registry_password_file
    user = settings.schema_registry_username or unquote(address.username or "")
    password = settings.schema_registry_password or unquote(address.password or "")
    if file and not password:
        password = read_text(file).rstrip("\n")
    if password and not user:
        raise UsageError("the schema registry's password needs schema_registry_username")
    return urllib3.make_headers(basic_auth=f"{user}:{password}", basic_auth_encoding="utf-8") if user else {}
