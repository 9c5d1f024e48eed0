import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from dispatcher.cli.options import (
    BrokersOption,
    ConfigOption,
    GroupOption,
    PrefixOption,
    SetOption,
    ShadowOption,
    read_sources,
)
from dispatcher.errors import BadRecord, UsageError


def command(
    bootstrap_servers: BrokersOption = None,
    topic_prefix: PrefixOption = None,
    group: GroupOption = None,
    shadow: ShadowOption = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Start at the last snapshot before this Unix or ISO 8601 time.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="End at this time, not now.")] = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", metavar="FILE", help="In place of stdout.")] = None,
    config: ConfigOption = None,
    pairs: SetOption = None,
) -> None:
    """Write what the service consumed, with its window closes, as a log that `replay` reproduces exactly.

    Example: `dispatcher record --bootstrap-servers localhost:9092 --since 2027-01-15T11:00Z > lunch.jsonl`
    """
    kafka = {"bootstrap_servers": bootstrap_servers, "topic_prefix": topic_prefix, "group": group, "shadow": shadow}
    settings = read_sources(config, pairs, **kafka).config().service
    start, end = _unix_time("--since", since), _unix_time("--until", until)
    if start is not None and end is not None and start > end:
        raise UsageError("--since is after --until")

    import asyncio

    from dispatcher.stream.kafka.client import silence_client_logs
    from dispatcher.stream.state.recording import record

    silence_client_logs()
    with out.open("wb") if out else nullcontext(sys.stdout.buffer) as file:
        asyncio.run(record(settings, file.write, start, end))


def _unix_time(option: str, text: str | None) -> float | None:
    from dispatcher.events.codec import build
    from dispatcher.events.inputs import Event

    try:
        return None if text is None else build(Event, {"ts": text}).ts
    except BadRecord:
        raise UsageError(f"{option} takes Unix seconds or ISO 8601, not {text!r}") from None
