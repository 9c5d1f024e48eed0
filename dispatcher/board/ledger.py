"""The recent actions, and what became of each. Only the committed state can say that one was obeyed."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

import msgspec
from cachetools import FIFOCache
from msgspec.structs import replace

from dispatcher.board.actions import Command
from dispatcher.board.store import PoolCopy, Store
from dispatcher.board.wording import OBSTACLES, command_in_words, in_words
from dispatcher.clock.windows import window_end_of
from dispatcher.events.encoding import type_name
from dispatcher.events.inputs import (
    AlertAcknowledged,
    DispatchPaused,
    DispatchResumed,
    DriverStatus,
    OrderDelivered,
    OrderReleased,
    PauseEvent,
)
from dispatcher.zone.state import NOT_YET, Remark

_MOST_ACTIONS = 2000
_KEPT_S = 900
# After this many closes, and at least this long, an answer is overdue.
_PATIENCE_WINDOWS, _PATIENCE_S = 3, 30

_decode_command = msgspec.json.Decoder(Command).decode

State = Literal["pending", "unanswered", "obeyed", "refused"]


class Target(NamedTuple):
    kind: str
    name: str


def target_of(command: Command) -> Target:
    if isinstance(command, AlertAcknowledged):
        return Target("alert", command.alert_id)
    if isinstance(command, DriverStatus):
        return Target("driver", command.driver_id)
    if isinstance(command, PauseEvent) and not command.order_id:
        return Target("restaurant", command.restaurant_id) if command.restaurant_id else Target("zone", command.zone)
    return Target("order", command.order_id or "")


@dataclass
class Entry:
    """One action. Its commands share a sender, a time and a target."""

    commands: list[Command]
    # Kafka did not say whether it took them.
    is_in_doubt: bool = False
    # Once there is one for each command: why it was refused, or "".
    answers: list[str] | None = None
    # The pool's last close when the board first looked for its answer.
    awaited_since: float = math.inf

    @property
    def key(self) -> tuple[float, str | None, Target]:
        return self.commands[0].ts, self.commands[0].actor, target_of(self.commands[0])

    def means(self, commands: list[Command]) -> bool:
        """Whether those ask for the same thing, whoever sent them and when."""
        return list(map(_gist, commands)) == list(map(_gist, self.commands))


def _gist(command: Command) -> Command:
    times = {OrderReleased: {"ready_at": None}, DispatchPaused: {"until": None}}.get(type(command), {})
    return replace(command, ts=0, actor=None, note=None, **times)


class Row(msgspec.Struct, kw_only=True):
    id: str
    pool: str
    target: str
    target_id: str
    actor: str | None
    at: int
    text: str
    state: State
    # Why it was refused, or what may be keeping it.
    detail: str


class Ledger:
    """It is fed from `commands_topic`, so it outlasts a restart, and knows what was done through other boards."""

    def __init__(self, window_s: int) -> None:
        self._window_s = window_s
        self._patience_s = max(_PATIENCE_WINDOWS * window_s, _PATIENCE_S)
        self._entries: FIFOCache[tuple[float, str | None, Target], Entry] = FIFOCache(_MOST_ACTIONS)

    def add(self, entry: Entry) -> None:
        self._entries[entry.key] = entry

    def drop(self, entry: Entry) -> None:
        self._entries.pop(entry.key, None)

    def hear(self, raw: bytes) -> None:
        """The topic takes any event in any spelling. What no board can have written is the dispatcher's business."""
        with suppress(ValueError):
            command = _decode_command(raw)
            if command.actor and not (isinstance(command, DriverStatus) and not isinstance(command.paused, bool)):
                heard = Entry([command])
                entry = self._entries.setdefault(heard.key, heard)
                entry.is_in_doubt = False
                if command not in entry.commands:
                    entry.commands, entry.answers = [*entry.commands, command], None

    def awaited(self, store: Store, pool: PoolCopy, target: Target) -> list[tuple[Entry, State]]:
        """The actions on it that have no answer yet."""
        states = [(entry, self._state(store, pool, entry)) for entry, home in self._placed(store) if home is pool]
        return [(entry, state) for entry, state in states if entry.key[2] == target and entry.answers is None]

    def rows(self, store: Store) -> list[Row]:
        """The newest first."""
        return sorted((self.row(store, pool, entry) for entry, pool in self._placed(store)), key=lambda row: -row.at)

    def row(self, store: Store, pool: PoolCopy, entry: Entry) -> Row:
        (ts, actor, target), state = entry.key, self._state(store, pool, entry)
        return Row(
            id=f"{ts}:{actor}:{target.kind}:{target.name}",
            pool=pool.name,
            target=target.kind,
            target_id=target.name,
            actor=actor,
            at=int(ts),
            text=command_in_words(entry.commands[-1]),
            state=state,
            detail=_detail(entry, state),
        )

    def _placed(self, store: Store) -> Iterator[tuple[Entry, PoolCopy]]:
        for entry in list(self._entries.values()):
            ts, _, target = entry.key
            pools = list(store.pools_with(entry.commands[0].zone))
            if not pools:
                continue
            pool = next((each for each in pools if target.name in each.orders), pools[0])
            if store.now(pool) > ts + self._patience_s + _KEPT_S:
                self.drop(entry)
            else:
                yield entry, pool

    def _state(self, store: Store, pool: PoolCopy, entry: Entry) -> State:
        ts, now = entry.key[0], store.now(pool)
        if entry.answers is None:
            due_at = window_end_of(ts, self._window_s)
            answers = [_answer(pool, command, lambda at: due_at < at <= now) for command in entry.commands]
            entry.answers = None if None in answers else [answer or "" for answer in answers]
        if entry.answers is not None:
            return "refused" if any(entry.answers) else "obeyed"
        # A `ts` that is far ahead must not keep its target barred until then.
        entry.awaited_since = min(entry.awaited_since, ts, now)
        return "unanswered" if entry.is_in_doubt or now > entry.awaited_since + self._patience_s else "pending"


def _answer(pool: PoolCopy, command: Command, is_of_later_round: Callable[[float], bool]) -> str | None:
    """Why it was refused, "" if it was obeyed, and None while nothing shows either. A later undoing is no refusal."""
    target = target_of(command)
    if isinstance(command, AlertAcknowledged):
        return "" if (alert := pool.alerts.get(target.name)) and alert.acknowledged else None
    if isinstance(command, DriverStatus):
        if (driver := pool.drivers.get(target.name)) is None:
            return None
        stated_at = driver.stated_at.get("paused", NOT_YET)
        if driver.paused == command.paused or is_of_later_round(stated_at):
            return ""
        return "overtaken" if stated_at > command.ts else None
    if isinstance(command, PauseEvent):
        if (pause := pool.pauses.get(f"{target.kind}:{target.name}")) is None or pause.heard_at is None:
            return None
        if pause.word != Remark.of(command):
            has_stood = pause.word.type == type_name(command) or is_of_later_round(pause.ts)
            return None if pause.ts < command.ts else "" if has_stood else "overtaken"
        is_needless = isinstance(command, DispatchResumed) and not pause.was_ever_on
        return "order_finished" if pause.is_void else "not_paused" if is_needless else ""
    state, sign = pool.orders.get(target.name), (type_name(command), command.ts, command.actor)
    remark = next((each for each in (state.story if state else ()) if (each.type, each.ts, each.actor) == sign), None)
    if state is None or remark is None:
        return None
    # A driver's late tap is the same event, so the dispatcher passes over it without a word.
    is_too_late = isinstance(command, OrderDelivered) and state.outcome in ("cancelled", "failed")
    return remark.refusal or ("order_finished" if is_too_late else "")


def _detail(entry: Entry, state: State) -> str:
    if answers := entry.answers:
        cause = in_words(OBSTACLES, next(filter(None, answers), None))
        return f"{cause}. The order was released, and waits for any driver" if cause and not answers[0] else cause
    if entry.is_in_doubt:
        return "Kafka did not confirm it. It may still take effect, and it is safe to send again"
    if state == "unanswered":
        return "rounds have passed without it. Have the service's commands_topic and its dead letters checked"
    return ""
