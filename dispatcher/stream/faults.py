"""Telling the operator of exceptions that were contained."""

import shlex
import traceback

import structlog

from dispatcher.errors import BadRecord
from dispatcher.machine import Fault
from dispatcher.settings.roads import public_url
from dispatcher.settings.service import ServiceSettings

_MOST_KINDS = 1000

log = structlog.get_logger()


class FaultLog:
    """Any thread may call."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._settings = settings
        self._seen: set[tuple[type, str, int]] = set()

    def zone_failed(self, partition: int, fault: Fault, at: float) -> None:
        record = self._record_command(at)
        log.error(
            "zone_failed", partition=partition, zone=fault.pool, record=record, **traced(fault.error, self._settings)
        )

    def record_failed(self, partition: int, error: Exception) -> None:
        """Once for each line of code that fails. The dead letters have every record."""
        frame = error.__traceback__
        while frame and frame.tb_next:
            frame = frame.tb_next
        kind = (type(error), frame.tb_frame.f_code.co_filename, frame.tb_lineno) if frame else (type(error), "", 0)
        if kind not in self._seen and len(self._seen) < _MOST_KINDS:
            self._seen.add(kind)
            log.error("record_failed", partition=partition, note="it is a dead letter", **traced(error, self._settings))

    def _record_command(self, at: float) -> str:
        settings, usual = self._settings, ServiceSettings()
        words = ["dispatcher", "record", "--bootstrap-servers", settings.bootstrap_servers, "--since", str(int(at))]
        for name in ("topic_prefix", "shadow"):
            words += [f"--{name.replace('_', '-')}", value] if (value := getattr(settings, name)) else []
        # With what it takes to log in, but for the secrets themselves.
        names = [name for name in usual.__struct_fields__ if name.startswith(("ssl_", "sasl_", "security_"))]
        for name in ("journal_topic", *names):
            if getattr(settings, name) != getattr(usual, name) and not name.endswith("password"):
                words += ["--set", f"{name}={_as_text(name, getattr(settings, name))}"]
        return shlex.join([*words, "--out", "failure.jsonl"])


def summary(error: Exception, settings: ServiceSettings) -> str:
    """An exception's message may quote a record, so it counts among the values."""
    return BadRecord.of_fault(error).detail if settings.dead_letter_values else type(error).__name__


def traced(error: Exception, settings: ServiceSettings) -> dict[str, object]:
    """The log's fields for an exception."""
    if settings.dead_letter_values:
        return {"exc_info": error}
    return {"exception": "".join([*traceback.format_tb(error.__traceback__), type(error).__name__])}


def _as_text(name: str, value: str | dict[str, str]) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={item}" for key, item in value.items())
    return public_url(value) if name.endswith("_url") else value
