from typing import Annotated

import typer

from dispatcher.cli.options import (
    AlgorithmOption,
    BrokersOption,
    ConfigOption,
    GroupOption,
    ImproveOption,
    PolicyOption,
    PrefixOption,
    SetOption,
    ShadowOption,
    read_sources,
)


def command(
    bootstrap_servers: BrokersOption = None,
    topic_prefix: PrefixOption = None,
    group: GroupOption = None,
    shadow: ShadowOption = None,
    clock: Annotated[
        str | None, typer.Option(metavar="wall|event", help="What closes a window; wall is the default.")
    ] = None,
    metrics_port: Annotated[
        int | None, typer.Option(metavar="N", help="The port of /metrics, /healthz and /readyz; 9464 by default.")
    ] = None,
    algorithm: AlgorithmOption = None,
    policy: PolicyOption = None,
    improve: ImproveOption = None,
    config: ConfigOption = None,
    pairs: SetOption = None,
) -> None:
    """Dispatch live: read orders and driver locations from Kafka, and publish assignments.

    Example: `dispatcher run --bootstrap-servers localhost:9092`
    """
    kafka = {"bootstrap_servers": bootstrap_servers, "topic_prefix": topic_prefix, "group": group, "shadow": shadow}
    dispatch = {"algorithm": algorithm, "policy": policy, "improve": improve}
    sources = read_sources(config, pairs, clock=clock, metrics_port=metrics_port, **kafka, **dispatch)

    from dispatcher.stream.process import run_service

    run_service(sources)
