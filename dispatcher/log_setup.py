"""Structured logs on standard error: JSON Lines for programs, plain lines on a terminal."""

import logging
import sys
from collections.abc import Mapping

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

_HANDLER_NAME = "dispatcher"
# What others log at INFO is their own routine: every request, fetch and compiler pass.
_LIBRARY_LEVEL = logging.WARNING


def configure_logging(level: str = "info", *, as_json: bool | None = None) -> None:
    """Sends `structlog.get_logger()`, the `logging` module and warnings to one stream in one format."""
    threshold = logging.getLevelNamesMapping()[level.upper()]
    stamps: list[Processor] = [structlog.stdlib.add_log_level, structlog.processors.TimeStamper(fmt="iso", utc=True)]
    structlog.configure(
        processors=[*stamps, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        wrapper_class=structlog.make_filtering_bound_logger(threshold),
        logger_factory=lambda *_: logging.getLogger("dispatcher"),
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.name = _HANDLER_NAME
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[*stamps, structlog.stdlib.add_logger_name],
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                # Plain tracebacks: the rich kind prints local variables, and a password may be one.
                structlog.processors.format_exc_info,
                *_renderers(not sys.stderr.isatty() if as_json is None else as_json),
            ],
        )
    )
    root = logging.getLogger()
    root.handlers = [*(other for other in root.handlers if other.name != _HANDLER_NAME), handler]
    root.setLevel(max(threshold, _LIBRARY_LEVEL))
    for package in ("dispatcher", "producers"):
        logging.getLogger(package).setLevel(threshold)
    logging.captureWarnings(True)


def _renderers(as_json: bool) -> list[Processor]:
    if as_json:
        return [structlog.processors.JSONRenderer(default=str)]
    plain = structlog.dev.plain_traceback
    return [_escape_controls, structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), exception_formatter=plain)]


def _escape_controls(_logger: WrappedLogger, _method: str, entry: EventDict) -> Mapping[str, object]:
    """Ids come from the input, and must not steer the terminal or forge a line."""

    def escape(key: str, text: str) -> str:
        lines = text.split("\n") if key == "exception" else [text]
        return "\n".join(line if line.isprintable() else repr(line)[1:-1] for line in lines)

    return {key: escape(key, value) if isinstance(value, str) else value for key, value in entry.items()}
