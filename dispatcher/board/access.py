"""Who may see the board, which shows where drivers and customers are."""

import hmac
import ipaddress
from base64 import b64decode

from aiohttp import web
from yarl import URL

from dispatcher.errors import UsageError
from dispatcher.secret_files import Rotating
from dispatcher.settings.board import BoardSettings
from dispatcher.textfiles import read_text


class Access:
    def __init__(self, settings: BoardSettings) -> None:
        self._token = Rotating(
            lambda: _read_token(settings).encode(errors="surrogateescape"), settings.board_token_file
        )
        self._names = {name.strip().lower() for name in (settings.board_host, *settings.board_names.split(","))}
        if not self._token.current() and not _is_loopback(settings.board_host):
            raise UsageError(
                f"the board shows positions, so it needs a token to listen on {settings.board_host}:"
                " give one in DISPATCHER_BOARD_TOKEN or board_token_file"
            )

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
        if (token := self._token.current()) and not hmac.compare_digest(_token_in(request), token):
            raise web.HTTPUnauthorized(
                text="Give the board's token: as the password, with any user name, or as a bearer token.\n",
                headers={"WWW-Authenticate": 'Basic realm="The token is the password", charset="UTF-8"'},
            )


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


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
