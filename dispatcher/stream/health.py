"""The HTTP port: /metrics, /healthz and /readyz."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from dispatcher.errors import UsageError
from dispatcher.metrics import CONTENT_TYPE, Metrics
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.worker import Worker

log = structlog.get_logger()


@dataclass
class Health:
    stuck_after_s: float
    # What keeps the instance as a whole from working, if anything.
    obstacle: str | None = "starting"
    workers: dict[int, Worker] = field(default_factory=dict)
    _is_broker_down: bool = False

    def report_broker_down(self, brokers: str, error: str) -> None:
        if not self._is_broker_down:
            log.warning("broker_unavailable", brokers=brokers, error=error)
        self._is_broker_down, self.obstacle = True, f"the broker is unavailable: {error}"

    def report_broker_up(self, obstacle: str | None) -> None:
        if self._is_broker_down:
            log.info("broker_available")
        self._is_broker_down, self.obstacle = False, obstacle

    def why_unready(self) -> str | None:
        restoring = sorted(number for number, worker in self.workers.items() if worker.partition is None)
        return self.obstacle or (f"restoring partitions {restoring}" if restoring else self.why_unhealthy())

    def why_unhealthy(self) -> str | None:
        """A broker that is down is no cause: a restart would not mend it."""
        long_ago = time.monotonic() - self.stuck_after_s
        stuck = sorted(number for number, worker in self.workers.items() if worker.alive_at < long_ago)
        return f"the window loop is stuck on partitions {stuck}" if stuck else None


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
