"""The options that commands share."""

from pathlib import Path
from typing import Annotated

import typer

from dispatcher.errors import UsageError
from dispatcher.settings import Sources
from dispatcher.settings.catalog import canonical_name, refuse_secret, warn_of_repeat

_PANEL, _KAFKA_PANEL = "Settings", "Kafka"
SETTINGS_PANELS = (_PANEL, _KAFKA_PANEL)

AlgorithmOption = Annotated[
    str | None,
    typer.Option("--algorithm", metavar="NAME", help="mri (the default), mgi, ri or gi.", rich_help_panel=_PANEL),
]
PolicyOption = Annotated[
    str | None,
    typer.Option("--policy", metavar="NAME", help="tuned (the default) or paper.", rich_help_panel=_PANEL),
]
ImproveOption = Annotated[
    bool | None,
    typer.Option("--improve/--no-improve", help="Improve the heuristic's answer by search.", rich_help_panel=_PANEL),
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE.toml", help="A settings file.", rich_help_panel=_PANEL)
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="One setting; may be repeated.", rich_help_panel=_PANEL),
]
LogsArgument = Annotated[
    list[str], typer.Argument(metavar="LOG...", help="JSON Lines logs, merged by time; - is standard input.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]
ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Write a report that works offline.")
]

BrokersOption = Annotated[
    str | None,
    typer.Option(
        "--bootstrap-servers", metavar="HOSTS", help="host:port, separated by commas.", rich_help_panel=_KAFKA_PANEL
    ),
]
PrefixOption = Annotated[
    str | None,
    typer.Option("--topic-prefix", metavar="P", help="Goes before every topic name.", rich_help_panel=_KAFKA_PANEL),
]
ShadowOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The shadow of this name, which reads the live inputs and writes only topics of its own.",
        rich_help_panel=_KAFKA_PANEL,
    ),
]
GroupOption = Annotated[
    str | None, typer.Option("--group", metavar="G", help="The service's consumer group.", rich_help_panel=_KAFKA_PANEL)
]


def read_sources(config: Path | None, pairs: list[str] | None, **flags: object) -> Sources:
    """The user's settings, from `--config`, `--set` and those named flags that were given."""
    values: dict[str, object] = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise UsageError(f"--set takes NAME=VALUE, not {pair!r}")
        refuse_secret(name)
        if canonical_name(name) in values:
            warn_of_repeat(canonical_name(name))
        values[canonical_name(name)] = value
    given = {name: value for name, value in flags.items() if value is not None}
    for name in sorted(values.keys() & given.keys()):
        warn_of_repeat(name, "its own flag")
    return Sources.read(values | given, config)
