from typing import Annotated

import typer

from dispatcher.cli.options import BrokersOption, ConfigOption, GroupOption, PrefixOption, SetOption, read_sources


def command(
    partitions: Annotated[int, typer.Option(metavar="N", help="The new number of partitions.")],
    bootstrap_servers: BrokersOption = None,
    topic_prefix: PrefixOption = None,
    group: GroupOption = None,
    config: ConfigOption = None,
    pairs: SetOption = None,
) -> None:
    """Give the topics more partitions and move the state to match. Stop the service first; producers may go on.

    Example: `dispatcher repartition --bootstrap-servers localhost:9092 --partitions 12`
    """
    kafka = {"bootstrap_servers": bootstrap_servers, "topic_prefix": topic_prefix, "group": group}
    settings = read_sources(config, pairs, partitions=partitions, **kafka).config().service

    import asyncio

    from dispatcher.stream.kafka.client import silence_client_logs
    from dispatcher.stream.state.repartition import repartition

    silence_client_logs()
    moved = asyncio.run(repartition(settings, partitions))
    print(f"The topics have {partitions} partitions. Zones moved: {moved}.")
