from dispatcher.cli.options import (
    BrokersOption,
    ConfigOption,
    GroupOption,
    PrefixOption,
    SetOption,
    ShadowOption,
    read_sources,
)
from dispatcher.errors import DispatcherError, UsageError


def command(
    bootstrap_servers: BrokersOption = None,
    topic_prefix: PrefixOption = None,
    group: GroupOption = None,
    shadow: ShadowOption = None,
    config: ConfigOption = None,
    pairs: SetOption = None,
) -> None:
    """Try all that `run` will need of Kafka, and list each right, topic or setting that is missing. It changes nothing.

    It also shows what the newest records of each input become.

    Example: `dispatcher check --bootstrap-servers localhost:9092`
    """
    kafka = {"bootstrap_servers": bootstrap_servers, "topic_prefix": topic_prefix, "group": group, "shadow": shadow}
    in_force = read_sources(config, pairs, **kafka).for_service().config()

    import asyncio

    from dispatcher.log_setup import configure_logging
    from dispatcher.stream.kafka.client import silence_client_logs
    from dispatcher.stream.preflight import check

    configure_logging(as_json=False)
    silence_client_logs()
    try:
        found = asyncio.run(check(in_force))
    except DispatcherError as error:
        raise UsageError(str(error)) from None
    for line in found.samples:
        print(line)
    notes = [f"the service will create the topic {name}" for name in found.missing_topics] + found.retention
    warnings = [*found.warnings, *found.without_lag.values(), *found.weak_durability]
    for label, lines in (("note", notes), ("not checked", found.not_checked), ("warning", warnings)):
        for line in lines:
            print(f"{label}: {line}", flush=True)
    found.raise_problems()
    print("Kafka is ready for the service.")
