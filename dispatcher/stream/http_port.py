"""The HTTP port: /metrics, /healthz and /readyz."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from dispatcher.errors import UsageError
from dispatcher.metrics import CONTENT_TYPE, Metrics
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.health import Health

log = structlog.get_logger()


@asynccontextmanager
async def serve_http(settings: ServiceSettings, metrics: Metrics, health: Health) -> AsyncIterator[None]:
    async def render_metrics(_: web.Request) -> web.Response:
        return web.Response(body=metrics.render(), headers={"Content-Type": CONTENT_TYPE})

    application = web.Application()
    application.router.add_get("/metrics", render_metrics)
    application.router.add_get("/healthz", _check(health.why_unhealthy))
    application.router.add_get("/readyz", _check(health.why_unready))
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    try:
        await _listen(runner, settings.metrics_host, settings.metrics_port)
        yield
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, host: str, port: int) -> None:
    try:
        await web.TCPSite(runner, host, port).start()
    except (OSError, UnicodeError) as error:
        raise UsageError(f"cannot listen on {host}:{port}: {error}; see --metrics-port and metrics_host") from None
    log.info("listening", host=host, port=runner.addresses[0][1])


def _check(find_problem: Callable[[], str | None]) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        problem = find_problem()
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")

    return answer
