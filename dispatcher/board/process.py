"""`dispatcher board` as a process."""

import asyncio

import structlog
from yarl import URL

from dispatcher.board.board import Board
from dispatcher.board.desk import kafka_writer
from dispatcher.board.following import follow
from dispatcher.board.server import serve_until_signal
from dispatcher.errors import UsageError
from dispatcher.log_setup import configure_logging
from dispatcher.settings import Config
from dispatcher.stream.kafka.client import Cluster, silence_client_logs

log = structlog.get_logger()


def run_board(config: Config) -> None:
    if config.board.board_actions and not config.service.commands_topic:
        raise UsageError("board_actions needs commands_topic, set to the same topic as for the service")
    configure_logging()
    silence_client_logs()
    board, cluster = Board(config), Cluster(config.service)
    asyncio.run(serve_until_signal(board, lambda: follow(board, cluster), _announce, kafka_writer(cluster)))


def _announce(address: URL) -> None:
    log.info("listening", url=str(address), host=address.host, port=address.port)
