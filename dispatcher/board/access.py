"""Who may see the board, which shows where drivers and customers are, and who may act from it."""

import hmac
import ipaddress
from base64 import b64decode

from aiohttp import web
from yarl import URL

from dispatcher.errors import UsageError
from dispatcher.secret_files import Rotating
from dispatcher.settings.board import BoardSettings
from dispatcher.textfiles import read_text
from dispatcher.values import MAX_ID_LENGTH


class Access:
    def __init__(self, settings: BoardSettings) -> None:
        self._token = Rotating(
            lambda: _read_token(settings).encode(errors="surrogateescape"), settings.board_token_file
        )
        self._operators = Rotating(
            lambda: _read_operators(settings.board_operators_file), settings.board_operators_file
        )
        self._names = {name.strip().lower() for name in (settings.board_host, *settings.board_names.split(","))}
        token, operators = self._token.current(), self._operators.current()
        self._is_open = not token and _is_loopback(settings.board_host)
        if not (self._is_open or token or operators):
            raise UsageError(
                f"the board shows positions, so it needs a token to listen on {settings.board_host}:"
                " give one in DISPATCHER_BOARD_TOKEN or board_token_file"
            )
        if settings.board_actions and not operators:
            raise UsageError("board_actions needs logins: give board_operators_file, with a line NAME:TOKEN for each")
        if token in operators:
            raise UsageError(f"the operator {operators[token]!r} has the viewers' token: give them one of their own")

    def check_host(self, request: web.Request) -> None:
        """Another site can point its own name at this address, and so have a visitor's browser read the board."""
        try:
            name = URL.build(scheme="http", authority=request.headers.get("Host", "")).raw_host
        except ValueError:
            name = None
        own_address = request.get_extra_info("sockname", ("",))[0]
        if not name or not (_is_loopback(name) or name in self._names or name == own_address):
            raise web.HTTPForbidden(text="The board does not answer to this host name; see the setting board_names.\n")

    def check_token(self, request: web.Request) -> None:
        if not (self._is_open or self._is_viewer(request) or self.operator(request)):
            # The page's own login sends a bearer token, and the browser must not put its prompt over that.
            is_bearer = request.headers.get("Authorization", "").lower().startswith("bearer")
            challenge = "Bearer" if is_bearer else 'Basic realm="The token is the password", charset="UTF-8"'
            raise web.HTTPUnauthorized(
                text="Give the board's token: as the password, with any user name, or as a bearer token.\n",
                headers={"WWW-Authenticate": challenge},
            )

    def operator(self, request: web.Request) -> str | None:
        """The token alone says who it is, so nobody can act under another's name."""
        given = _token_in(request)
        names = [name for token, name in self._operators.current().items() if hmac.compare_digest(given, token)]
        return names[0] if names and not self._is_viewer(request) else None

    def _is_viewer(self, request: web.Request) -> bool:
        return bool(token := self._token.current()) and hmac.compare_digest(_token_in(request), token)


def is_from_another_site(request: web.Request) -> bool:
    """A browser adds a stored login to any site's request. It also says whose request it is, which no page can forge.

    `Sec-Fetch-Site` stays right behind a proxy that rewrites `Host`, but is only sent over TLS and on loopback.
    """
    if site := request.headers.get("Sec-Fetch-Site"):
        return site != "same-origin"
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2].lower() != request.host.lower()


def _token_in(request: web.Request) -> bytes:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return given.strip().encode(errors="surrogateescape")
    try:
        return b64decode(given).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _read_token(settings: BoardSettings) -> str:
    if settings.board_token.strip() or not settings.board_token_file:
        return settings.board_token.strip()
    lines = read_text(settings.board_token_file).strip().splitlines()
    if len(lines) != 1:
        raise UsageError(f"board_token_file {settings.board_token_file} must hold the token, as its only line")
    return lines[0]


def _read_operators(path: str) -> dict[bytes, str]:
    """Their names, by token. No error quotes a line, since it may hold a token."""
    operators: dict[bytes, str] = {}
    for number, line in enumerate(read_text(path).split("\n") if path else (), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        name, _, token = (part.strip() for part in line.partition(":"))
        place = f"board_operators_file {path}, line {number}"
        if not (token and 0 < len(name) <= MAX_ID_LENGTH):
            raise UsageError(f"{place}: write NAME:TOKEN, with a name of up to {MAX_ID_LENGTH} characters")
        if operators.setdefault(token.encode(), name) != name:
            raise UsageError(f"{place}: another operator has the same token")
    return operators


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
