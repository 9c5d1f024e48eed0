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


def command(
    partitions: Annotated[int | None, typer.Option(metavar="N", help="The new number of partitions.")] = None,
    inputs: Annotated[bool, typer.Option("--inputs", help="Add partitions to the input topics too.")] = False,
    bootstrap_servers: BrokersOption = None,
    topic_prefix: PrefixOption = None,
    group: GroupOption = None,
    shadow: ShadowOption = None,
    config: ConfigOption = None,
    pairs: SetOption = None,
) -> None:
    """Move the state to the pools of these settings, or to more partitions.

    Stop the service first; producers may go on.

    Example: `dispatcher repartition --bootstrap-servers localhost:9092 --partitions 12`
    """
    kafka = {"bootstrap_servers": bootstrap_servers, "topic_prefix": topic_prefix, "group": group, "shadow": shadow}
    in_force = read_sources(config, pairs, partitions=partitions, **kafka).for_service().config()

    import asyncio

    from dispatcher.stream.kafka.client import silence_client_logs
    from dispatcher.stream.state.repartition import repartition

    silence_client_logs()
    moved = asyncio.run(repartition(in_force, partitions, grow_inputs=inputs))
    print(f"The state has {moved.partitions} partitions. Zones moved: {moved.pools}.")
