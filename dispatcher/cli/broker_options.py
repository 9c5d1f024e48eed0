"""The options of the commands that talk to Kafka."""

from typing import Annotated

import typer

_PANEL = "Kafka"

BrokersOption = Annotated[
    str | None,
    typer.Option(
        "--bootstrap-servers", metavar="HOSTS", help="host:port, separated by commas.", rich_help_panel=_PANEL
    ),
]
PrefixOption = Annotated[
    str | None,
    typer.Option("--topic-prefix", metavar="P", help="Goes before every topic name.", rich_help_panel=_PANEL),
]
GroupOption = Annotated[
    str | None, typer.Option("--group", metavar="G", help="The service's consumer group.", rich_help_panel=_PANEL)
]
