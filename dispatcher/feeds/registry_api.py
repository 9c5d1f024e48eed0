"""The HTTP API of a Confluent-compatible schema registry. It only reads, and only from the address that is set."""

import ssl
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

import orjson
import urllib3

from dispatcher.errors import DispatcherError, UsageError
from dispatcher.feeds.formats import BadSchema
from dispatcher.secret_files import Rotating
from dispatcher.settings.feeds import RegistrySettings
from dispatcher.settings.roads import public_url
from dispatcher.textfiles import read_text
from dispatcher.tokens import Issuer, NoToken, RenewedTokens, TokenFile, Tokens

# The registry's own codes for a missing subject, version and schema.
_NOT_FOUND = (40401, 40402, 40403)
# What a registry says to an id or a kind of look-up that it cannot have, and any server to a wrong address.
_DECLINED = (400, 404, 405, 422, 501)
_MOST_REPLY_BYTES = 16 << 20
_ACCEPTED = "application/vnd.schemaregistry.v1+json, application/json"


class RegistryDown(DispatcherError):
    """The registry gave no answer about a schema. That says nothing against the records."""


class _Login(NamedTuple):
    user: str
    password: str


class _Reply(NamedTuple):
    status: int
    body: Any

    @property
    def has_schema(self) -> bool:
        return self.status == 200 and isinstance(self.body, dict) and isinstance(self.body.get("schema"), str)

    @property
    def is_denial(self) -> bool:
        return self.status == 404 and isinstance(self.body, dict) and self.body.get("error_code") in _NOT_FOUND


class RegistryApi:
    def __init__(self, settings: RegistrySettings) -> None:
        self._name = public_url(settings.schema_registry_url).rstrip("/")
        self._http = Rotating(lambda: _open_pool(settings), settings.schema_registry_ca_file)
        self._login = Rotating(lambda: _read_login(settings), settings.schema_registry_password_file)
        self._tokens = _open_tokens(settings, self._login)
        self._headers = {"Accept": _ACCEPTED, **settings.schema_registry_headers}

    def schema(self, *paths: str) -> dict[str, Any]:
        """From the first path that has one. `BadSchema` means that a working registry has none."""
        replies = self._ask(paths)
        if not (replies[-1].has_schema or all(reply.is_denial for reply in replies)):
            if not (all(reply.status in _DECLINED for reply in replies) and self._is_registry()):
                raise self._down(replies)
            # It may have come up only after the first answer, which was then its gateway's.
            replies = self._ask(paths)
        if replies[-1].has_schema:
            schema: dict[str, Any] = replies[-1].body
            return schema
        if all(reply.status in _DECLINED for reply in replies):
            raise BadSchema(f"the registry has no {paths[-1]}")
        raise self._down(replies)

    def _ask(self, paths: tuple[str, ...]) -> list[_Reply]:
        replies = []
        for path in paths:
            replies.append(self._get(path))
            # A login may be barred from one path and not from the next.
            if replies[-1].status not in (*_DECLINED, 403):
                break
        return replies

    def _is_registry(self) -> bool:
        """Whether anything at this address answers as only a registry does. None has every one of these paths."""
        if (first := self._get("/schemas/ids/1")).has_schema or first.is_denial:
            return True
        lists = map(self._get, ("/schemas/types", "/subjects"))
        return any(reply.status == 200 and isinstance(reply.body, list) for reply in lists)

    def _get(self, path: str) -> _Reply:
        headers = self._headers | self._authorization()
        try:
            with self._http.current().request(
                "GET", self._name + path, headers=headers, redirect=False, preload_content=False
            ) as reply:
                status, body = reply.status, reply.read(_MOST_REPLY_BYTES)
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise RegistryDown(f"the schema registry {self._name} does not answer: {error}") from None
        if status == 401 and self._tokens:
            self._tokens.note_refusal()
        try:
            return _Reply(status, orjson.loads(body))
        except orjson.JSONDecodeError:
            return _Reply(status, None)

    def _authorization(self) -> dict[str, str]:
        if self._tokens:
            try:
                return {"Authorization": f"Bearer {self._tokens.get()}"}
            except NoToken as error:
                raise RegistryDown(f"there is no token for the schema registry {self._name}: {error}") from None
        user, password = self._login.current()
        return urllib3.make_headers(basic_auth=f"{user}:{password}", basic_auth_encoding="utf-8") if user else {}

    def _down(self, replies: list[_Reply]) -> RegistryDown:
        status = next((reply.status for reply in replies if reply.status not in _DECLINED), replies[-1].status)
        login = "its token and schema_registry_headers" if self._tokens else "its user and password"
        advice = login if status in (401, 403) else "that it is up, and schema_registry_url"
        return RegistryDown(f"the schema registry {self._name} gave HTTP {status} and no schema; check {advice}")


def _open_pool(settings: RegistrySettings) -> urllib3.PoolManager:
    try:
        trust = ssl.create_default_context(cafile=settings.schema_registry_ca_file or None)
    except OSError as error:
        raise UsageError(f"cannot use schema_registry_ca_file: {error}") from None
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # A plain pool knows no proxy, and without retries it follows no redirect.
    return urllib3.PoolManager(timeout=settings.schema_registry_timeout_s, retries=False, ssl_context=trust)


def _open_tokens(settings: RegistrySettings, login: Rotating[_Login]) -> Tokens | None:
    file, url, scope = (
        settings.schema_registry_token_file,
        settings.schema_registry_token_url,
        settings.schema_registry_scope,
    )
    user, password = login.current()
    if file and (url or user):
        raise UsageError("schema_registry_token_file is a whole login: set no user or schema_registry_token_url")
    if scope and not url:
        raise UsageError("schema_registry_scope needs schema_registry_token_url")
    if not url:
        return TokenFile("schema_registry_token_file", file) if file else None
    if not password:
        raise UsageError(
            "schema_registry_token_url needs the client's id and secret as the registry's user and password"
        )
    return RenewedTokens(Issuer(url, user, lambda: login.current().password, scope, settings.schema_registry_ca_file))


def _read_login(settings: RegistrySettings) -> _Login:
    address, file = urlsplit(settings.schema_registry_url), settings.schema_registry_password_file
    user = settings.schema_registry_username or unquote(address.username or "")
    password = settings.schema_registry_password or unquote(address.password or "")
    if file and not password:
        password = read_text(file).rstrip("\n")
        if not password.strip():
            raise UsageError(f"schema_registry_password_file {file} is empty")
    if password and not user:
        raise UsageError("the schema registry's password needs schema_registry_username")
    return _Login(user, password)
