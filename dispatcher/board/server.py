"""The board's HTTP port: the page, its files, and the JSON that it and other programs read."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

import jinja2
import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from msgspec.structs import replace
from plotly.offline import get_plotlyjs
from yarl import URL

from dispatcher.board.access import Access
from dispatcher.board.board import Board
from dispatcher.board.quoting import Quoting
from dispatcher.board.store import PoolCopy
from dispatcher.board.subjects import driver_json, order_json, search
from dispatcher.errors import BadRecord, UsageError
from dispatcher.events.inputs import DEFAULT_ZONE
from dispatcher.stream.concurrency import run_until_first_ends
from dispatcher.zone.quotes import read_order

_MOST_BODY_BYTES = 64 << 10
_SCRIPTS = (("report", "common.js"), ("report", "map.js"), ("board", "live_map.js"), ("board", "board.js"))


async def serve_until_signal(
    board: Board, feed: Callable[[], Coroutine[Any, Any, None]], announce: Callable[[URL], object]
) -> None:
    """Serves the board while `feed` keeps it current, until SIGTERM or SIGINT."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with listening(board) as address:
        announce(address)
        await run_until_first_ends(stop.wait(), feed())


@asynccontextmanager
async def listening(board: Board) -> AsyncIterator[URL]:
    host, port = board.config.board.board_host, board.config.board.board_port
    runner = web.AppRunner(_application(board), access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise UsageError(f"cannot listen on {host}:{port}: {error}; see --port and board_host") from None
        yield URL.build(scheme="http", host=host, port=runner.addresses[0][1], path="/")
    finally:
        await runner.cleanup()


def _application(board: Board) -> web.Application:
    access, headers, api = Access(board.config.board), _headers(board.config.board.board_tiles), _Api(board)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        access.check_host(request)
        if request.path != "/healthz":
            access.check_token(request)
        return await handler(request)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(headers)

    application = web.Application(middlewares=[guard], client_max_size=_MOST_BODY_BYTES)
    application.cleanup_ctx.append(api.quoting.running)
    application.on_response_prepare.append(add_headers)
    script = '"use strict";\n' + "\n".join(_asset(package, name) for package, name in _SCRIPTS)
    routes: dict[str, Handler] = {
        "/": _fixed(_page(board), "text/html"),
        "/board.css": _fixed(_asset("board", "board.css"), "text/css"),
        "/board.js": _fixed(script, "text/javascript"),
        "/plotly.js": _fixed(get_plotlyjs(), "text/javascript"),
        "/healthz": _fixed("ok\n", "text/plain"),
        "/api/zones": api.zones,
        "/api/search": api.search,
        r"/api/zones/{zone:[\s\S]+?}/{subject:order|driver}s/{id:[\s\S]+}": api.subject,
        # Browsers drop a name such as `..` from a path, however it is spelt, so the page names things in the query.
        "/api/zone": api.overview,
        "/api/pool": api.overview,
        "/api/{subject:order|driver}": api.subject,
    }
    application.add_routes(web.get(path, handler) for path, handler in routes.items())
    application.router.add_post(r"/api/zones/{zone:[\s\S]+}/quote", api.quote)
    return application


class _Api:
    def __init__(self, board: Board) -> None:
        self._board = board
        self.quoting = Quoting(board)

    async def zones(self, _: web.Request) -> web.Response:
        return _json(self._board.zones())

    async def search(self, request: web.Request) -> web.Response:
        return _json(search(self._board.store, request.query.get("text", "")))

    async def overview(self, request: web.Request) -> web.Response:
        pool, zone = self._pools(request)[0], _named(request, "zone") or None
        if zone == pool.name and zone not in self._board.store.zones_of(pool) and "pool" not in request.query:
            zone = None
        return _json(msgspec.Raw(self._board.overview(pool, zone)))

    async def subject(self, request: web.Request) -> web.Response:
        """Any zone of a pool leads to all of its orders and drivers, since a driver may have crossed a border."""
        board, pools = self._board, self._pools(request)
        subject, subject_id = request.match_info["subject"], _named(request, "id")
        for pool in pools:
            if subject == "order" and subject_id in pool.orders:
                return _json(order_json(board.store, pool, pool.orders[subject_id]) | board.condition(pool))
            if subject == "driver" and subject_id in pool.drivers:
                content = driver_json(board.store, pool, pool.drivers[subject_id], board.statuses(pool)[subject_id])
                return _json(content | board.condition(pool))
        raise self._error(web.HTTPNotFound, f"There is no such {subject} here, or it has been forgotten.", pools[0])

    async def quote(self, request: web.Request) -> web.Response:
        zone = request.match_info["zone"]
        try:
            order = read_order(await request.read())
            if order.zone not in (zone, DEFAULT_ZONE):
                raise self._error(web.HTTPBadRequest, f"The order's zone is {order.zone!r}, and the path's {zone!r}.")
            pool = self._pools(request)[0]
            if self.quoting.is_full:
                raise self._error(web.HTTPServiceUnavailable, "Too many quotes are waiting.", pool)
            quote = await self.quoting.quote(pool, replace(order, zone=zone))
        except web.HTTPRequestEntityTooLarge:
            return _json({"error": f"The order is over {_MOST_BODY_BYTES} bytes."}, 413)
        except BadRecord as error:
            return _json({"error": error.detail, "cause": error.cause}, 400)
        stale = self._board.why_stale(pool)
        return _json({**quote, "stale": stale} if stale else quote)

    def _pools(self, request: web.Request) -> list[PoolCopy]:
        """The one that the request names, or else those of its zone."""
        store = self._board.store
        if self._board.current_at is None:
            raise self._error(web.HTTPServiceUnavailable, "The board has not read the dispatcher's state yet.")
        if "pool" in request.query:
            if pool := store.pools.get(request.query["pool"]):
                return [pool]
            raise self._error(web.HTTPNotFound, "There is no such pool.")
        if pools := list(store.pools_with(_named(request, "zone"))):
            return pools
        raise self._error(web.HTTPNotFound, "There is no such zone.")

    def _error(self, status: type[web.HTTPError], message: str, pool: PoolCopy | None = None) -> web.HTTPError:
        body = msgspec.json.encode({"error": message, "stale": self._board.why_stale(pool)})
        return status(text=body.decode(), content_type="application/json")


def _named(request: web.Request, name: str) -> str:
    return request.match_info.get(name) or request.query.get(name, "")


def _json(content: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), status=status, content_type="application/json")


def _fixed(text: str, content_type: str) -> Handler:
    body = text.encode()

    async def answer(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return answer


def _headers(tiles: str) -> dict[str, str]:
    """The browser itself then refuses anything from outside, but for the tiles."""
    tile_server = urlsplit(tiles)._replace(path="", query="", fragment="").geturl()
    policy = (
        "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline';"
        f" base-uri 'none'; form-action 'none'; frame-ancestors 'none'; img-src data: {tile_server}"
    )
    return {
        "Content-Security-Policy": policy.strip(),
        "Cache-Control": "no-store",
        "Referrer-Policy": "strict-origin",
        "X-Content-Type-Options": "nosniff",
    }


def _page(board: Board) -> str:
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string
    settings = board.config.board
    data = {"tiles": settings.board_tiles}
    return template(_asset("board", "board.html")).render(
        caption=board.caption, credit=settings.board_tiles_credit, data=data
    )


def _asset(package: str, name: str) -> str:
    return files(f"dispatcher.{package}").joinpath("assets", name).read_text(encoding="utf-8")
