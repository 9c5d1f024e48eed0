"""The service as a process: its signals, its logs and the limit on its shutdown."""

import asyncio
import os
import signal
import threading
from typing import Any

import structlog

from dispatcher.log_setup import configure_logging
from dispatcher.runtime import collect_rarely, favour_the_event_loop
from dispatcher.settings import Sources
from dispatcher.stream.kafka.client import BROKER_FAILURES, describe, silence_client_logs
from dispatcher.stream.service import serve

log = structlog.get_logger()


def run_service(sources: Sources) -> None:
    configure_logging()
    silence_client_logs()
    collect_rarely()
    favour_the_event_loop()
    asyncio.run(_serve_until_signal(sources))


async def _serve_until_signal(sources: Sources) -> None:
    config, stop, loop = sources.for_service().config(), asyncio.Event(), asyncio.get_running_loop()

    def begin_shutdown(*_: object) -> None:
        _exit_within(config.service.shutdown_timeout_s)
        loop.call_soon_threadsafe(stop.set)

    loop.set_exception_handler(_report_stray_error)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, begin_shutdown)
    try:
        await serve(config, stop, sources=sources)
    finally:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_IGN if stop.is_set() else signal.SIG_DFL)


def _exit_within(seconds: float) -> None:
    """A thread that compiles or solves cannot be cancelled. To leave it is as safe as any crash."""

    def leave() -> None:
        log.warning("shutdown_cut_short")
        os._exit(0)

    timer = threading.Timer(0.9 * seconds, leave)
    timer.daemon = True
    timer.start()


def _report_stray_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A failed client leaves futures behind that repeat the error already handled, or trip over their own batch."""
    error = context.get("exception")
    if error and (isinstance(error, BROKER_FAILURES) or "MessageAccumulator._pop_batch" in context["message"]):
        log.debug("stray_client_error", error=describe(error))
    else:
        loop.default_exception_handler(context)
