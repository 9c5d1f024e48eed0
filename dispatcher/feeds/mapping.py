"""A feed's mapping: from the objects of one topic, in the sender's own shape, to our events."""

from collections.abc import Hashable
from typing import Any

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.codec import Content, from_fields
from dispatcher.events.envelopes import Envelope
from dispatcher.events.inputs import DispatchPaused, DispatchResumed
from dispatcher.events.names import NearMisses
from dispatcher.events.placeholders import Placeholder
from dispatcher.events.spellings import read_id, read_point
from dispatcher.feeds.batches import Batches
from dispatcher.feeds.columns import SURROUNDINGS, Columns, Fields, Row, Shape
from dispatcher.feeds.fields import FREE_TEXT
from dispatcher.feeds.partial_rows import LastRows, fields_that_need, incomplete, needs_any
from dispatcher.feeds.records import InputRecord, read_key, time_sent
from dispatcher.feeds.replaced_rows import ReplacedRows
from dispatcher.feeds.rows_to_events import EventMaker
from dispatcher.feeds.sparse import extended
from dispatcher.feeds.statuses import Statuses
from dispatcher.feeds.unmatched import PathWatch
from dispatcher.settings import Config
from dispatcher.settings.feeds import FeedSettings

_CONTROL_TYPES = ("time_mark", "end_mark", "log_header")
_NUMBERS = frozenset({int, float})


class FeedMapping:
    def __init__(self, settings: FeedSettings, config: Config, near_misses: NearMisses) -> None:
        self._settings, self._near_misses = settings, near_misses
        self._columns = columns = Columns(settings, near_misses)
        self._statuses = Statuses(settings)
        self._maker = EventMaker(settings, config)
        self.batches = Batches(columns, settings.kind)
        self.needs_surroundings = not columns.mentioned.isdisjoint(SURROUNDINGS)
        self.reads_deletes = self._statuses.of_deleted is not None
        try:
            self._is_placeholder = Placeholder(settings.unavailable_value).stands_in
        except ValueError as error:
            raise UsageError(f"unavailable_value: {error}") from None
        self._usual_id = "order_id" if settings.kind == "orders" else "driver_id"
        self._is_of_pauses = self._statuses.of_deleted in (DispatchPaused, DispatchResumed) and not settings.snapshot
        self._last_rows, self._replaced = LastRows(), ReplacedRows()
        # Locations are too many to remember, unless they are a table's.
        self._remembers = settings.kind == "orders" or self.reads_deletes
        self._has_zone_column = False
        # The topics whose last row had a plain key that was not its id.
        self._keyed_otherwise: set[str] = set()
        self._watches: dict[str, tuple[PathWatch, PathWatch]] = {}

    def read(self, row: Row, envelope: Envelope, record: InputRecord) -> list[Content]:
        """No events means that the row is filtered out."""
        if row.get("type") in _CONTROL_TYPES:
            return [from_fields(row)]
        shape, sent = self._columns.shape_of(tuple(row)), time_sent(envelope, record)
        for column in shape.read:
            if type(value := row[column]) not in _NUMBERS and self._is_placeholder(value):
                return self._read_with_gaps(row, shape, envelope, record)
        if self._remembers or envelope.operation:
            self._remember(row, shape, shape.read, record)
        of_filter, of_fields = self._watches.get(record.topic) or self._watch(record.topic)
        if self._columns.filter:
            passes = self._columns.passes(row)
            of_filter.note(row, sent)
            if not passes:
                return []
        events: list[Any] = []
        try:
            fields = self._fields_of(row, shape, sent)
            if kind := self._statuses.kind_of(fields.get("type"), envelope):
                events = self._maker.events(kind, fields)
            if self._replaced:
                events = self._replaced.in_sequence(self._identity(row, shape, record), sent, events)
        finally:
            of_fields.note(row, events[0].ts if events else sent)
        return events

    def _fields_of(self, row: Row, shape: Shape, sent: object) -> Fields:
        fields = self._columns.fields_of(row, shape, sent)
        if "ts" not in fields and "ts" not in self._settings.fields:
            fields["ts"] = sent
        for name in FREE_TEXT:
            if name in fields and self._is_placeholder(fields[name]):
                del fields[name]
        return fields

    def _watch(self, topic: str) -> tuple[PathWatch, PathWatch]:
        """The filter sees every row, and the fields only those that pass it."""
        columns = self._columns
        of_filter = [("the filter", columns.filter)] if columns.filter else []
        of_fields = [(field.label, each) for field in columns.fields for each in field.expressions]
        self._watches[topic] = (
            PathWatch(topic, of_filter, self._near_misses),
            PathWatch(topic, of_fields, self._near_misses),
        )
        return self._watches[topic]

    def finish(self) -> None:
        for watches in self._watches.values():
            for watch in watches:
                watch.finish()

    def _id_in(self, shape: Shape) -> str:
        """The field that names a row. In a table of pauses, it is what they pause."""
        if not self._is_of_pauses:
            return self._usual_id
        found = {name for name, _, _ in shape.finders}
        return next((name for name in ("order_id", "restaurant_id", "zone") if name in found), self._usual_id)

    def _identity(self, row: Row, shape: Shape, record: InputRecord) -> Hashable | None:
        """An id may be unique only within its zone, and then the key has both."""
        try:
            return record.topic, record.key, read_id(self._columns.value_of(row, shape, self._id_in(shape)))
        except (ValueError, OverflowError):
            return None

    def _remember(self, row: Row, shape: Shape, columns: tuple[str, ...], record: InputRecord) -> None:
        self._has_zone_column |= "zone" in shape.unmapped
        if identity := self._identity(row, shape, record):
            self._last_rows.keep(identity, row, columns)
            if self.reads_deletes and isinstance(key := read_key(record.key), str | int):
                is_id = str(key) == read_id(self._columns.value_of(row, shape, self._id_in(shape)))
                (self._keyed_otherwise.discard if is_id else self._keyed_otherwise.add)(record.topic)

    def _read_with_gaps(self, row: Row, shape: Shape, envelope: Envelope, record: InputRecord) -> list[Content]:
        gaps = [column for column in shape.read if self._is_placeholder(row[column])]
        unchanged = tuple(name for name in fields_that_need(gaps, row, shape) if name not in FREE_TEXT)
        last = self._last_rows.get(self._identity(row, shape, record))
        row = extended(row, {column: last.get(column) for column in gaps})
        gaps = [column for column in gaps if column not in last]
        self._remember(row, shape, tuple(column for column in shape.read if column not in gaps), record)
        unknown = tuple(name for name in fields_that_need(gaps, row, shape) if name not in FREE_TEXT)
        if self._columns.filter and needs_any(self._columns.filter.search, row, gaps):
            unknown += ("filter",)
        elif not self._columns.passes(row):
            return []
        if "type" in unknown:
            raise incomplete("Debezium left out the unchanged column that gives type")
        known = shape._replace(finders=[finder for finder in shape.finders if finder[0] not in unknown])
        fields = self._fields_of(row, known, time_sent(envelope, record))
        fields = {name: value for name, value in fields.items() if name not in unknown}
        kind = self._statuses.kind_of(fields.get("type"), envelope)
        return self._maker.events_with_gaps(kind, fields, unchanged, unknown) if kind else []

    def read_delete(self, row: Row, envelope: Envelope, record: InputRecord, key: object) -> list[Content]:
        """The filter has no say, since a deleted row may be down to its key. Its own time is of its last change."""
        if (kind := self._statuses.of_deleted) is None:
            return []
        columns = self._columns
        row = extended(
            row, {name: value for name, value in key.items() if not row.get(name)} if isinstance(key, dict) else {}
        )
        row |= {column: None for column, value in row.items() if self._is_placeholder(value)}
        shape = columns.shape_of(tuple(row))
        id_name = self._id_in(shape)
        if columns.value_of(row, shape, id_name) is None and isinstance(key, str | int) and not envelope.operation:
            if record.topic in self._keyed_otherwise:
                problem = f"a tombstone has only its key, which on this topic is not the {id_name}"
                raise BadRecord(Cause.MISSING_FIELD, f"{problem}; have the connector send the deleted row")
            # The key was cut down to its one column.
            row |= dict.fromkeys(columns.columns_for(shape, id_name) or [id_name], key)
            shape = columns.shape_of(tuple(row))
        if not (identity := self._identity(row, shape, record)) or columns.value_of(row, shape, id_name) == "":
            raise incomplete(f"a deleted row has no {id_name}")
        if not self._has_point(row, shape):
            row = self._completed(row, shape, self._last_rows.get(identity), key)
            shape = columns.shape_of(tuple(row))
        wanted = {*kind.__struct_fields__, self._maker.point} - {"ts"}
        if not self._has_point(row, shape):
            wanted.remove(self._maker.point)
        if (sent := time_sent(envelope, record)) is None:
            wanted.add("ts")
        shape = shape._replace(finders=[finder for finder in shape.finders if finder[0] in wanted])
        fields = columns.fields_of(row, shape, sent)
        events = self._maker.events(kind, fields | {"ts": sent or fields.get("ts")})
        return self._replaced.in_sequence(identity, sent, events, is_delete=True)

    def _has_point(self, row: Row, shape: Shape) -> bool:
        """A row that is down to its key has none."""
        try:
            return any(read_point(self._columns.value_of(row, shape, self._maker.point)).values())
        except (ValueError, OverflowError):
            return False

    def _completed(self, row: dict[str, Any], shape: Shape, last: Row, key: object) -> dict[str, Any]:
        """Beside the key, Debezium has nulls, or for a column that cannot be null its default or an empty value."""
        columns, whole = self._columns, extended(row, last)
        sources = columns.columns_for(shape, "zone")
        if not (sources or self._has_zone_column):
            return whole
        stated = {column for column in sources if row.get(column)}
        if isinstance(key, dict) and (last or self._settings.snapshot):
            stated &= key.keys()
        if stated and all(last.get(column, row[column]) == row[column] for column in stated):
            return whole
        if not stated and columns.columns_for(columns.shape_of(tuple(whole)), "zone") & last.keys():
            return whole
        id_name = self._id_in(shape)
        raise incomplete(
            f"a deleted row does not say in which zone {id_name} {columns.value_of(row, shape, id_name)!r:.80} is"
        )
