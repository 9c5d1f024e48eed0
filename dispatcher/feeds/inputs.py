"""All that the dispatcher reads: which topics, and what their records become."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.batch import Source
from dispatcher.events.codec import Content, Decoded, Reader, read_items
from dispatcher.events.envelopes import Envelope, Headers, Item, envelope_of, is_bare, unwrap
from dispatcher.events.inputs import InputEvent
from dispatcher.events.parsing import check_size, parse_record
from dispatcher.feeds.formats import Parser, file_parser, load_format
from dispatcher.feeds.mapping import FeedMapping
from dispatcher.feeds.registry import Registry, RegistryDown, SchemaId, split_frame
from dispatcher.settings import Config
from dispatcher.settings.feeds import FeedKind, FeedSettings
from dispatcher.values import NameKind

_log = logging.getLogger(__name__)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _REMINDER_S = 0.1, 5, 60


class InputRecord(Protocol):
    """aiokafka's `ConsumerRecord` is one. The timestamp is in milliseconds."""

    @property
    def topic(self) -> str: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def headers(self) -> Headers: ...
    @property
    def timestamp(self) -> int | None: ...


class PlainRecord(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes | None = None
    headers: Headers = ()
    timestamp: int | None = None


class _Feed(NamedTuple):
    mapping: FeedMapping | None
    # For every record, in place of the registry.
    parser: Parser | None


_UNAIDED = _Feed(None, None)


class Feeds:
    """Turns input records into events. Build one for the process; that checks each mapping, and contacts nobody.

        await feeds.fetch_schemas(records)
        decoded = feeds.decode(records)

    A record gives none, one or several events, so keep or forward `encode(event)`, never the record's bytes. A topic
    with no feed, such as one of the dispatcher's own, is read unaided. Call `decode` from one thread at a time.
    """

    def __init__(self, config: Config) -> None:
        # The topics to read, by their full names. Feeds of a kind replace that kind's default topic.
        self.topics: Mapping[str, FeedKind] = config.input_topics()
        self._reader = Reader(config.zones)
        self._registry = Registry(config.registry) if config.registry.schema_registry_url else None
        self._feeds: dict[str, _Feed] = {}
        self._warned_at: float | None = None
        for settings in config.feeds:
            try:
                feed = _Feed(FeedMapping(settings, self._reader.near_misses), self._parser_for(settings))
            except UsageError as error:
                raise UsageError(f"the feed of {', '.join(settings.topics)}: {error}") from None
            self._feeds |= {config.service.topic_prefix + topic: feed for topic in settings.topics}

    @property
    def registry_problem(self) -> str | None:
        """Why the registry is being waited for. None once it has answered."""
        return self._registry.problem if self._registry else None

    def _parser_for(self, settings: FeedSettings) -> Parser | None:
        if settings.schema_file:
            return file_parser(settings)
        if settings.format in ("avro", "protobuf"):
            load_format(settings.format)
            if not self._registry:
                raise UsageError(f"{settings.format} needs a schema_file, or the setting schema_registry_url")
        return parse_record if settings.format == "json" else None

    async def fetch_schemas(self, records: Iterable[InputRecord], *, wait: bool = True) -> None:
        """Returns once `decode` has all that it needs for these records, however long the registry is down.

        It may be cancelled. Without `wait`, it raises `RegistryDown` at the first failure.
        """
        if not (registry := self._registry):
            return
        for schema_id in {frame[0] for record in records if (frame := self._frame_of(record))}:
            pause_s = _FIRST_PAUSE_S
            while registry.lacks(schema_id):
                try:
                    await asyncio.to_thread(registry.fetch, schema_id)
                except RegistryDown as error:
                    if not wait:
                        raise
                    self._warn(error)
                    await asyncio.sleep(pause_s)
                    pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _warn(self, error: RegistryDown) -> None:
        if self._warned_at is None or time.monotonic() - self._warned_at >= _REMINDER_S:
            self._warned_at = time.monotonic()
            _log.warning("%s; records wait for it", error)

    def decode(
        self,
        records: Sequence[InputRecord],
        belongs: Callable[[str], bool] | None = None,
        origins: Source | None = None,
    ) -> Decoded:
        """As `decode_batch`. An event's origin is its record, or what `origins` has at that record's index.

        A schema that was not fetched before is fetched now, which blocks and may raise `RegistryDown`.
        """
        values, read_typed = [record.value for record in records], self._reader.typed.read
        typed: Iterable[InputEvent | None] = map(read_typed, values)
        if self._feeds:
            typed = (None if record.topic in self._feeds else read_typed(record.value) for record in records)
        return self._reader.gather(
            values, records if origins is None else origins, belongs, typed, lambda at: self.read(records[at])
        )

    def decode_values(self, values: Sequence[bytes | None], origins: Source) -> Decoded:
        """For bare values that belong to no feed."""
        if self._registry:
            return self.decode([PlainRecord("", value) for value in values], origins=origins)
        return self._reader.decode_batch(values, origins)

    def read(self, record: InputRecord) -> list[Content]:
        """What one record becomes: events, and at most one `BadRecord`. Nothing means that it is filtered out."""
        mapping, parse = self._feeds.get(record.topic, _UNAIDED)
        raw = record.value
        if raw is None:
            return [] if mapping else self._reader.read(None, key=record.key)
        try:
            check_size(raw)
            if self._registry and (frame := self._frame_of(record)):
                parse, raw = self._registry.parser(frame[0]), frame[1]
            if not (parse or mapping):
                return self._reader.read(raw, record.headers, record.key)
            value, envelope = (parse or parse_record)(raw), envelope_of(record.headers)
            if mapping and not mapping.needs_surroundings and is_bare(value):
                return mapping.read(value, envelope, record.timestamp)
        except BadRecord as error:
            return [error]
        if mapping:
            return [] if value is None else _read_rows(mapping, unwrap(value, envelope), record)
        return self._reader.read_parsed(value, envelope, record.key)

    def _frame_of(self, record: InputRecord) -> tuple[SchemaId, bytes] | None:
        if record.value is None or self._feeds.get(record.topic, _UNAIDED).parser:
            return None
        return split_frame(record.value, record.headers)

    def drain_filtered(self) -> int:
        """For `Metrics.count_filtered`: the records that `decode` passed over on purpose since the last call."""
        count, self._reader.filtered = self._reader.filtered, 0
        return count

    def drain_near_misses(self) -> Counter[NameKind]:
        """For `Metrics.count_near_misses`. Each name counts once, and has had its one `warnings.warn`."""
        return self._reader.near_misses.drain()


def _read_rows(mapping: FeedMapping, items: list[Item | BadRecord], record: InputRecord) -> list[Content]:
    def read_row(row: Mapping[str, Any], envelope: Envelope) -> list[Content]:
        if mapping.needs_surroundings:
            row = {**row, **_surroundings(record, envelope)}
        return mapping.read(row, envelope, record.timestamp)

    if len(items) == 1 and isinstance(items[0], BadRecord) and items[0].cause == Cause.TOMBSTONE:
        return []
    return read_items(items, read_row)


def _surroundings(record: InputRecord, envelope: Envelope) -> dict[str, Any]:
    return {
        "_key": _read_key(record.key),
        "_headers": {name: value and value.decode(errors="replace") for name, value in record.headers or ()},
        "_topic": record.topic,
        "_timestamp": record.timestamp,
        "_envelope": envelope.fields,
    }


def _read_key(key: bytes | None) -> object:
    """A JSON object or string if the key is one, else its text. A binary key is of no use as an id."""
    if not key:
        return None
    try:
        if key[:1] not in b'{"\0':
            return key.decode()
        value = parse_record(key)
    except ValueError:
        return None
    return value["payload"] if isinstance(value, dict) and value.keys() == {"schema", "payload"} else value
