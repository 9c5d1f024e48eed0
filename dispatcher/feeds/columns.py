"""From a row's columns to our fields, by the mapping's `fields` and `constants`, and by name where it says nothing."""

from collections.abc import Iterator, Mapping
from datetime import UTC
from functools import lru_cache, partial
from typing import Any, NamedTuple

from dispatcher.errors import BadRecord
from dispatcher.events.codec import kind_named
from dispatcher.events.names import NearMisses, likely_field, squash
from dispatcher.events.spellings import bad_value
from dispatcher.feeds.expressions import ABSENT, Search, compile_expression, is_true, look_up
from dispatcher.feeds.fields import COMMAND_FIELDS, FIELDS, FREE_TEXT, TIMES, check_name, compile_fields
from dispatcher.feeds.local_times import USUAL_LEAD_S, Twofold, read_text_time, time_zone_named
from dispatcher.feeds.sparse import Sparse, with_zeros
from dispatcher.settings.feeds import FeedSettings

# The names under which an expression finds what is around the record's value.
SURROUNDINGS = frozenset({"_key", "_headers", "_topic", "_timestamp", "_envelope"})

Row = Mapping[str, Any]
Fields = dict[str, Any]


class Shape(NamedTuple):
    """What follows from the names of a row's columns."""

    # Our field, the coordinate if it is one, and how it is found.
    finders: list[tuple[str, str | None, Search]]
    # Our fields that the mapping leaves out, with their columns.
    unmapped: dict[str, str]
    # The columns that a row cannot do without.
    read: tuple[str, ...]


class Columns:
    def __init__(self, settings: FeedSettings, near_misses: NearMisses) -> None:
        self._settings, self._near_misses = settings, near_misses
        self._time_zone = time_zone_named(settings.time_zone)
        self.filter = compile_expression(settings.filter, "filter") if settings.filter else None
        self.fields = list(compile_fields(settings.fields, settings.kind, self._time_zone))
        for name in settings.constants:
            check_name(name, settings.kind)
        expressions = [each for field in self.fields for each in field.expressions] + [self.filter]
        self.mentioned = {name for each in expressions if each for name in each.names}
        self._roots = {column for each in expressions if each for column in each.columns} - SURROUNDINGS
        produced = [kind for name in settings.types.values() if (kind := kind_named(name))]
        # A column that resembles one of these is no slip, as none of the feed's events has them.
        self._idle = set(COMMAND_FIELDS if produced or settings.snapshot else ()).difference(
            *(kind.__struct_fields__ for kind in produced)
        )
        self.shape_of = lru_cache(256)(self._find_shape)
        # Many drivers report in one second.
        self._text_time = lru_cache(1 << 12)(partial(read_text_time, time_zone=self._time_zone))

    def _find_shape(self, keys: tuple[str, ...]) -> Shape:
        settings = self._settings
        ours = [name for name in FIELDS[settings.kind] if name not in settings.fields | settings.constants]
        by_squashed = {squash(name): name for name in ours}
        spare = [key for key in keys if key not in settings.ignore and not key.startswith("_")]
        found = {by_squashed[squash(key)]: key for key in spare if squash(key) in by_squashed}
        found |= {key: key for key in spare if key in ours}
        unused = [key for key in spare if key not in self.mentioned and key not in found.values()]
        self._near_misses.note_fields(unused, [name for name in ours if name not in self._idle], found)
        for root in sorted(self._roots.difference(keys)):
            if likely := likely_field(root, unused):
                self._near_misses.report("field", root, f"a record has no field {root!r}; did you mean {likely!r}?")
        finders: list[tuple[str, str | None, Search]] = [(name, None, look_up((key,))) for name, key in found.items()]
        finders += [(field.name, field.axis, field.find) for field in self.fields]
        read = (self.mentioned - SURROUNDINGS).union(
            key for name, key in found.items() if name not in (*FREE_TEXT, *COMMAND_FIELDS)
        )
        return Shape(finders, found, tuple(key for key in keys if key in read))

    def passes(self, row: Row) -> bool:
        if self.filter is None:
            return True
        return is_true(self.filter.search(with_zeros(row) if self.filter.has_number and type(row) is Sparse else row))

    def fields_of(self, row: Row, shape: Shape, sent: object) -> Fields:
        """`sent` is the time of the record, if anything around the row gives one."""
        fields: Fields = {}
        for name, axis, find in shape.finders:
            if (value := find(row)) is ABSENT:
                continue
            if axis is None:
                fields[name] = value
            elif value is not None:
                fields.setdefault(name, {})[axis] = value
        for name, value in self._settings.constants.items():
            if fields.get(name) is None:
                fields[name] = value
        if type(row) is Sparse:
            self._add_zeros(fields, row, shape)
        if self._time_zone is not UTC:
            self._place_times(fields, sent)
        return fields

    def value_of(self, row: Row, shape: Shape, name: str) -> Any:
        """What the row says of one field, whatever is wrong with the others. None if it says nothing usable."""
        try:
            found = {axis: find(row) for each, axis, find in shape.finders if each == name}
        except BadRecord:
            return None
        return None if not found or ABSENT in found.values() else found.get(None, found)

    def columns_for(self, shape: Shape, name: str) -> set[str]:
        mapped = (each.columns for field in self.fields if field.name == name for each in field.expressions)
        return ({shape.unmapped[name]} if name in shape.unmapped else set().union(*mapped)) - SURROUNDINGS

    def _add_zeros(self, fields: Fields, row: Sparse, shape: Shape) -> None:
        """A status of 0 is meant, and so is one coordinate of 0 beside another."""
        for name, axis, find in shape.finders:
            if axis and name in fields and name not in self._settings.constants and axis not in fields[name]:
                if (value := find(with_zeros(row))) is not ABSENT:
                    fields[name][axis] = value
            elif name == "type" and name not in fields and (value := find(with_zeros(row))) is not ABSENT:
                fields[name] = value
        if "type" in row.layout.zeros and "type" not in self._settings.fields and self._settings.types:
            fields.setdefault("type", 0)

    def _place_times(self, fields: Fields, sent: object) -> None:
        for name in TIMES:
            if name not in fields:
                continue
            if type(value := fields[name]) is str and value:
                try:
                    fields[name] = value = self._text_time(value, USUAL_LEAD_S[name])
                except (ValueError, OverflowError) as error:
                    if name in COMMAND_FIELDS:
                        # It is refused later, if the event has this field.
                        continue
                    raise bad_value(name, value, error) from None
            if type(value) is Twofold:
                fields[name] = value.seen_from(*_own_times(name, fields, sent))


def _own_times(name: str, fields: Fields, sent: object) -> Iterator[object]:
    if name != "ts":
        yield fields.get("ts")
    yield sent
