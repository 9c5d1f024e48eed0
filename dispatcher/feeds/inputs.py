"""All that the dispatcher reads: which topics, and what their records become."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from cachetools import LRUCache

from dispatcher.errors import BadRecord, Cause, DispatcherError, UsageError
from dispatcher.events.batch import Source
from dispatcher.events.codec import Content, Decoded, Reader, read_items
from dispatcher.events.crossings import Crossings
from dispatcher.events.envelopes import Envelope, Item, envelope_of, is_bare, no_value, unwrap
from dispatcher.events.framings import explain_framing
from dispatcher.events.inputs import DriverEvent, InputEvent
from dispatcher.events.names import NearMisses
from dispatcher.events.parsing import check_size, parse_record
from dispatcher.feeds.columns import Row
from dispatcher.feeds.copies import CommandCopies
from dispatcher.feeds.districts import drawn_zones
from dispatcher.feeds.formats import Parser, file_parser, load_format
from dispatcher.feeds.mapping import FeedMapping
from dispatcher.feeds.records import InputRecord, PlainRecord, read_key, surroundings
from dispatcher.feeds.registry import Frame, Registry, split_frame
from dispatcher.feeds.sparse import extended
from dispatcher.settings import Config
from dispatcher.settings.feeds import FeedKind, FeedSettings
from dispatcher.values import NameKind

_log = logging.getLogger(__name__)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _REMINDER_S = 0.1, 5, 60
_MOST_DELETED_KEYS = 10_000


class _Feed(NamedTuple):
    mapping: FeedMapping | None
    # For every record, in place of the registry.
    parser: Parser | None


_UNAIDED = _Feed(None, None)


class Feeds:
    """Turns input records into events. Build one for the process; that checks each mapping, and contacts nobody.

    `config` has its pools as they are in force: see `with_district_pools`.

        await feeds.fetch_schemas(records)
        decoded = feeds.decode(records)

    A record gives none, one or several events, so keep or forward `encode(event)`, never the record's bytes. A topic
    with no feed, such as one of the dispatcher's own, is read unaided. Call `decode` from one thread at a time.
    """

    def __init__(self, config: Config) -> None:
        # The topics to read, by their full names. Feeds of a kind replace that kind's default topic.
        self.topics: Mapping[str, FeedKind] = config.input_topics()
        # For the warnings about zones that share no drivers. A log's header may bring other pools.
        self.pool_of: Callable[[str], str] = config.pool_of
        self._reader = Reader(NearMisses(config.zones, lambda zone: self.pool_of(zone), drawn_zones(config)))
        self._crossings = Crossings(lambda zone: self.pool_of(zone))
        self._registry = Registry(config.registry) if config.registry.schema_registry_url else None
        self._feeds: dict[str, _Feed] = {}
        self._warned_at: float | None = None
        # Of the deletes whose tombstone may still come.
        self._deleted_keys: LRUCache[tuple[str, int], bool] = LRUCache(_MOST_DELETED_KEYS)
        for settings in config.feeds:
            try:
                feed = _Feed(FeedMapping(settings, config, self._reader.near_misses), self._parser_for(settings))
            except UsageError as error:
                raise UsageError(f"the feed of {', '.join(settings.topics)}: {error}") from None
            self._feeds |= {config.service.topic_prefix + topic: feed for topic in settings.topics}
        self._commands_topic = config.service.topic_name("commands")
        self._command_copies = CommandCopies(config) if self._commands_topic and drawn_zones(config) else None
        if self._command_copies:
            self._feeds[self._commands_topic] = _UNAIDED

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
        for schema in {frame.schema for record in records if (frame := self._frame_of(record))}:
            pause_s = _FIRST_PAUSE_S
            while registry.lacks(schema):
                try:
                    await asyncio.to_thread(registry.fetch, schema)
                # Also a library that this machine lacks, which is no more the record's fault.
                except DispatcherError as error:
                    if not wait:
                        raise
                    self._warn(error)
                    await asyncio.sleep(pause_s)
                    pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _warn(self, error: DispatcherError) -> None:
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
        origins = records if origins is None else origins
        return self._watched(self._reader.gather(values, origins, belongs, typed, lambda at: self.read(records[at])))

    def decode_values(self, values: Sequence[bytes | None], origins: Source) -> Decoded:
        """For bare values that belong to no feed."""
        if self._registry:
            return self.decode([PlainRecord("", value) for value in values], origins=origins)
        return self._watched(self._reader.decode_batch(values, origins))

    def _watched(self, decoded: Decoded) -> Decoded:
        self._crossings.note(decoded.batch.events())
        self._crossings.note(each.content for each in decoded.excluded if isinstance(each.content, DriverEvent))
        return decoded

    def read(self, record: InputRecord) -> list[Content]:
        """What one record becomes: events, and at most one `BadRecord`. Nothing means that it is filtered out."""
        mapping, parse = self._feeds.get(record.topic, _UNAIDED)
        envelope = envelope_of(record.headers)
        try:
            value = self._parse(record, parse, envelope)
            if mapping is None:
                contents = self._reader.read_parsed(value, envelope, record.key)
                if self._command_copies and record.topic == self._commands_topic:
                    return [copy for content in contents for copy in self._command_copies.of(content)]
                return contents
            is_plain = is_bare(value) and not (
                mapping.needs_surroundings or mapping.reads_deletes or envelope.is_delete
            )
            if is_plain and mapping.batches.place_in(value) is None:
                return mapping.read(value, envelope, record)
            return self._read_rows(mapping, unwrap(no_value() if value is None else value, envelope), record)
        except BadRecord as error:
            return [error]

    def _parse(self, record: InputRecord, parse: Parser | None, envelope: Envelope) -> Any:
        raw = record.value
        if not raw and envelope.type is not None:
            return {}  # A binary CloudEvent with no data.
        if raw is None:
            return no_value()
        check_size(raw)
        try:
            if self._registry and (frame := self._frame_of(record)):
                return self._registry.parser(frame.schema)(frame.payload)
            return (parse or parse_record)(raw)
        except BadRecord as error:
            raise explain_framing(error, raw, record.headers) from None

    def _frame_of(self, record: InputRecord) -> Frame | None:
        """Of the value, or of the key where that is all there is of a deleted row."""
        mapping, parser = self._feeds.get(record.topic, _UNAIDED)
        if record.value is not None:
            return None if parser else split_frame(record.value, record.headers, record.topic)
        if mapping and mapping.reads_deletes and record.key:
            return split_frame(record.key, record.headers, record.topic, "key")
        return None

    def _read_rows(self, mapping: FeedMapping, items: list[Item | BadRecord], record: InputRecord) -> list[Content]:
        row_key = record.topic, hash(record.key)
        match items:
            case [BadRecord(cause=Cause.TOMBSTONE)]:
                # It follows a delete, or else it is the delete, as `ExtractNewRecordState` sends it.
                if not (mapping.reads_deletes and record.key) or row_key in self._deleted_keys:
                    return []
                items = [({}, Envelope(is_delete=True))]
            case [(_, Envelope(is_delete=True))]:
                self._deleted_keys[row_key] = True
            case _:
                self._deleted_keys.pop(row_key, None)
        key = self._key_of(record) if mapping.needs_surroundings or mapping.reads_deletes else None
        rows: list[Item | BadRecord] = []
        for item in items:
            if isinstance(item, BadRecord):
                rows.append(item)
                continue
            row, envelope = item
            if mapping.needs_surroundings:
                row = extended(row, surroundings(record, envelope, key))
            try:
                rows += [(each, envelope) for each in mapping.batches.split(row)]
            except BadRecord as error:
                rows.append(error)

        def read_row(row: Row, envelope: Envelope) -> list[Content]:
            if envelope.is_delete:
                return mapping.read_delete(row, envelope, record, key)
            return mapping.read(row, envelope, record)

        return read_items(rows, read_row)

    def _key_of(self, record: InputRecord) -> object:
        if record.value is None and self._registry and (frame := self._frame_of(record)):
            return self._registry.parser(frame.schema)(frame.payload)
        return read_key(record.key)

    def finish(self) -> None:
        """At the end of all input: warns of the mappings' paths that no record had."""
        for feed in self._feeds.values():
            if feed.mapping:
                feed.mapping.finish()

    def drain_filtered(self) -> int:
        """For `Metrics.count_filtered`: the records that `decode` passed over on purpose since the last call."""
        count, self._reader.filtered = self._reader.filtered, 0
        return count

    def drain_near_misses(self) -> Counter[NameKind]:
        """For `Metrics.count_near_misses`. Each name counts once, and has had its one `warnings.warn`."""
        return self._reader.near_misses.drain()
