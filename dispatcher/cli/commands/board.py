from typing import Annotated

import typer

from dispatcher.cli.options import BrokersOption, ConfigOption, PrefixOption, SetOption, read_sources


def command(
    bootstrap_servers: BrokersOption = None,
    topic_prefix: PrefixOption = None,
    port: Annotated[int | None, typer.Option(metavar="N", help="The page's port; 8080 by default.")] = None,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Any but loopback needs DISPATCHER_BOARD_TOKEN.")
    ] = None,
    tiles: Annotated[
        str | None, typer.Option(metavar="URL", help="Street tiles for the map, with {z}, {x} and {y}.")
    ] = None,
    config: ConfigOption = None,
    pairs: SetOption = None,
) -> None:
    """Serve a live page: the map, alerts, late and waiting orders, and any order or driver.

    It is read-only, unless `board_actions` lets operators act from it.

    Example: `dispatcher board --bootstrap-servers localhost:9092`
    """
    kafka = {"bootstrap_servers": bootstrap_servers, "topic_prefix": topic_prefix}
    settings = read_sources(config, pairs, board_port=port, board_host=host, board_tiles=tiles, **kafka).config()

    from dispatcher.board.process import run_board

    run_board(settings)
