"""The board's HTTP port: its routes, their guard, and the page's files."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

import jinja2
from aiohttp import web
from aiohttp.typedefs import Handler
from plotly.offline import get_plotlyjs
from yarl import URL

from dispatcher.board.access import Access
from dispatcher.board.api import MOST_BODY_BYTES, Api
from dispatcher.board.board import Board
from dispatcher.board.desk import Writer
from dispatcher.errors import UsageError
from dispatcher.stream.concurrency import run_until_first_ends

_OWN_SCRIPTS = ("dom.js", "address.js", "live_map.js", "lists.js", "details.js", "actions.js", "finder.js", "board.js")
_SCRIPTS = (("report", "common.js"), ("report", "map.js"), *(("board", name) for name in _OWN_SCRIPTS))


async def serve_until_signal(
    board: Board, feed: Callable[[], Coroutine[Any, Any, None]], announce: Callable[[URL], object], write: Writer
) -> None:
    """Serves the board while `feed` keeps it current, until SIGTERM or SIGINT."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with listening(board, write) as address:
        announce(address)
        await run_until_first_ends(stop.wait(), feed())


@asynccontextmanager
async def listening(board: Board, write: Writer | None = None) -> AsyncIterator[URL]:
    host, port = board.config.board.board_host, board.config.board.board_port
    runner = web.AppRunner(_application(board, write), access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise UsageError(f"cannot listen on {host}:{port}: {error}; see --port and board_host") from None
        yield URL.build(scheme="http", host=host, port=runner.addresses[0][1], path="/")
    finally:
        await runner.cleanup()


def _application(board: Board, write: Writer | None) -> web.Application:
    access, headers = Access(board.config.board), _headers(board.config.board.board_tiles)
    api = Api(board, access, write)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        access.check_host(request)
        if request.path != "/healthz":
            access.check_token(request)
        return await handler(request)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(headers)

    application = web.Application(middlewares=[guard], client_max_size=MOST_BODY_BYTES)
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
        "/api/suggestions": api.suggestions,
        "/api/actions": api.actions,
    }
    application.add_routes(web.get(path, handler) for path, handler in routes.items())
    application.router.add_post(r"/api/zones/{zone:[\s\S]+}/quote", api.quote)
    application.router.add_post("/api/actions", api.act)
    return application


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
