"""Takes an operator's action, and has its commands written once."""

import time
from collections.abc import Awaitable, Callable, Sequence

import structlog
from aiokafka.errors import ClusterAuthorizationFailedError, TopicAuthorizationFailedError

from dispatcher.board.actions import Action, Command, ConflictError, commands_for
from dispatcher.board.board import Board
from dispatcher.board.ledger import Entry, Row, target_of
from dispatcher.board.store import PoolCopy
from dispatcher.errors import DispatcherError
from dispatcher.events.encoding import encode, type_name
from dispatcher.stream.kafka.client import BROKER_FAILURES, Cluster

# Takes a pool's name and commands for it.
Writer = Callable[[str, Sequence[Command]], Awaitable[None]]

_TICK_S = 0.001
_NO_RIGHT = (TopicAuthorizationFailedError, ClusterAuthorizationFailedError)

log = structlog.get_logger()


class NotSentError(Exception):
    """Nothing was written, for certain."""


class UnconfirmedError(Exception):
    """The commands may or may not have been written."""


class Desk:
    def __init__(self, board: Board, write: Writer) -> None:
        self._board, self._write = board, write

    async def act(self, action: Action, pool: PoolCopy, actor: str) -> Row:
        """One action on a target at a time. To ask again for what is pending sends nothing new."""
        board = self._board
        if obstacle := board.why_no_actions():
            raise NotSentError(obstacle)
        zones = board.store.zones_of(pool)
        if (zone := getattr(action, "zone", None)) and zone not in zones:
            raise ConflictError("The pool has no such zone.")
        home = next((zone for zone in zones if next(board.store.pools_with(zone), None) is pool), zones[0])
        entry = Entry(commands_for(action, pool, home, self._stamp(action, pool), actor))
        for earlier, state in board.ledger.awaited(board.store, pool, target_of(entry.commands[0])):
            if earlier.means(entry.commands) and (state == "pending" or earlier.is_in_doubt):
                # The same commands again are duplicates, which the dispatcher passes over.
                if earlier.is_in_doubt:
                    await self._send(earlier, pool)
                return board.ledger.row(board.store, pool, earlier)
            if state == "pending":
                raise ConflictError(f"An action of {earlier.commands[0].actor} on it is pending. Wait for its answer.")
        board.ledger.add(entry)
        try:
            await self._send(entry, pool)
        except NotSentError:
            board.ledger.drop(entry)
            raise
        return board.ledger.row(board.store, pool, entry)

    async def _send(self, entry: Entry, pool: PoolCopy) -> None:
        try:
            await self._write(pool.name, entry.commands)
            entry.is_in_doubt = False
        except UnconfirmedError:
            entry.is_in_doubt = True
        _, actor, target = entry.key
        types = list(map(type_name, entry.commands))
        log.info(
            "action",
            actor=actor,
            commands=types,
            pool=pool.name,
            target=":".join(target),
            confirmed=not entry.is_in_doubt,
        )

    def _stamp(self, action: Action, pool: PoolCopy) -> float:
        """After all that the operator can have seen, whatever this machine's clock says."""
        now = time.time() if self._board.config.service.clock == "wall" else 0
        # Planned progress takes the time of an earlier choice of driver at its word.
        state = pool.orders.get(getattr(action, "order_id", None) or "")
        seen = max(self._board.store.now(pool), state.override_ts if state else 0)
        return round(max(now, seen + _TICK_S), 3)


def kafka_writer(cluster: Cluster) -> Writer:
    """Each action has a producer of its own, so that none goes on retrying a command after it was given up."""
    topic = cluster.settings.topic_name("commands")

    async def write(pool: str, commands: Sequence[Command]) -> None:
        has_begun = False
        try:
            async with cluster.deadline(), cluster.producer() as producer:
                await producer.partitions_for(topic)
                has_begun = True
                # With no pause between them they share a batch, and so a close.
                receipts = [await producer.send(topic, encode(each), pool.encode()) for each in commands]
                for receipt in receipts:
                    await receipt
        except (DispatcherError, *BROKER_FAILURES) as error:
            log.warning("action_failed", error=cluster.explain(error))
            if isinstance(error, _NO_RIGHT):
                raise NotSentError(f"The board has no right to write to {topic}") from None
            raise UnconfirmedError if has_begun else NotSentError("Kafka does not answer") from None

    return write
