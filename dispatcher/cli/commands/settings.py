import sys
import warnings
from typing import Annotated

import orjson
import typer

from dispatcher.cli.options import (
    AlgorithmOption,
    ConfigOption,
    ImproveOption,
    JsonOption,
    PolicyOption,
    SetOption,
    read_sources,
)
from dispatcher.cli.terminal import print_table
from dispatcher.settings.catalog import CATALOG
from dispatcher.settings.listing import shown_values, source_of


def command(
    zone: Annotated[str | None, typer.Option(metavar="NAME", help="Include this zone's overrides.")] = None,
    as_json: JsonOption = False,
    algorithm: AlgorithmOption = None,
    policy: PolicyOption = None,
    improve: ImproveOption = None,
    config: ConfigOption = None,
    set_: SetOption = None,
) -> None:
    """Print the settings in force, and where each value comes from.

    Example: `dispatcher settings --config examples/dispatcher.toml --zone old-town`
    """
    sources = read_sources(config, set_, algorithm=algorithm, policy=policy, improve=improve)
    whole = sources.for_service().config()
    if whole.feeds:
        from dispatcher.feeds import Feeds, with_district_pools

        whole = with_district_pools(whole)
        Feeds(whole)  # A wrong mapping is refused here, as any wrong setting is.
    for message in whole.pool_warnings():
        warnings.warn(message, stacklevel=1)
    values = shown_values(whole, zone)
    if as_json:
        sys.stdout.buffer.write(orjson.dumps(values, option=orjson.OPT_APPEND_NEWLINE))
        return
    in_force = str(values["policy"])
    rows = [
        (name, orjson.dumps(value).decode(), source_of(name, sources, in_force, zone), CATALOG[name].description)
        for name, value in values.items()
    ]
    print_table(("Setting", "Value", "From", "Meaning"), rows)
    if whole.feeds:
        feeds = [(topic, feed.kind, feed.format) for feed in whole.feeds for topic in feed.topics]
        print_table(("Topic", "Kind", "Format"), feeds, "Feeds")
