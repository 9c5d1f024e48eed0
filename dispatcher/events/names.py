"""Names of fields and zones: those in another case style, which are read, and near misses, which are only reported."""

import difflib
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache

from dispatcher.values import NameKind

_SEPARATORS = re.compile(r"[\W_]+")
_UNIT_SUFFIX = re.compile(r"_(at|id|m|s)$")
# What tells the zones of a series apart: north-a, north-b; zone1, zone2.
_SERIAL = re.compile(r"\d+|(?<![^\W_])[^\W\d_]{1,2}(?![^\W_])")
_LONGEST_NAME = 64
_MOST_WARNINGS = 1000
_MOST_ZONES = 10_000
_TYPO_LENGTHS = range(5, 25)
# A sender's own `notes` or `factor` is no slip, and nothing depends on these.
_FREE_TEXT = ("actor", "note")


def squash(name: str) -> str:
    """What `shift_ends_at`, `shiftEndsAt` and `SHIFT-ENDS-AT` have in common."""
    return _squash(name) if len(name) <= _LONGEST_NAME else name


@lru_cache(1 << 12)
def _squash(name: str) -> str:
    return _SEPARATORS.sub("", name).casefold()


def likely_field(name: str, fields: Collection[str]) -> str | None:
    """The one of `fields` that `name` may be a misspelling of."""
    return _likely_field(squash(name), tuple(fields)) if len(name) <= _LONGEST_NAME else None


@lru_cache(1 << 12)
def _likely_field(squashed: str, fields: tuple[str, ...]) -> str | None:
    stems = {squash(_UNIT_SUFFIX.sub("", field)): field for field in fields}
    if squashed in stems:
        return stems[squashed]
    by_squashed = {squash(field): field for field in fields}
    closest = difflib.get_close_matches(squashed, by_squashed, n=1, cutoff=0.8)
    return by_squashed[closest[0]] if closest else None


class NearMisses:
    """Warns once of each name that looks misspelt, and counts it. What it remembers is bounded."""

    def __init__(
        self, zones: Iterable[str] = (), pool_of: Callable[[str], str] = str, drawn: Collection[str] = ()
    ) -> None:
        """Zones that are both `drawn` on a map, or in one pool, are meant to be two."""
        self._pool_of, self._drawn = pool_of, frozenset(drawn)
        self._counts: Counter[NameKind] = Counter()
        self._reported: set[tuple[NameKind, str]] = set()
        self._zones: set[str] = set()
        self._zones_by_variant: dict[tuple[str, ...], str] = {}
        self.note_zones({*zones, *drawn})

    def drain(self) -> Counter[NameKind]:
        counts, self._counts = self._counts, Counter()
        return counts

    def note_fields(self, unknown: Iterable[str], fields: Collection[str], stated: Collection[str]) -> None:
        """A name is no near miss beside the field that it resembles."""
        for name in unknown:
            if (likely := likely_field(name, fields)) and likely not in stated and likely not in _FREE_TEXT:
                self.report("field", name, f"the field {name!r} is ignored; did you mean {likely!r}?")

    def note_zones(self, zones: set[str]) -> None:
        for zone in sorted(zones - self._zones)[: _MOST_ZONES - len(self._zones)]:
            self._zones.add(zone)
            others = [self._zones_by_variant.setdefault(variant, zone) for variant in _variants(zone)]
            if likely := next((other for other in others if self._are_apart(zone, other)), None):
                self.report("zone", zone, f"the zone {zone!r} shares no drivers with {likely!r}; did you mean that?")

    def _are_apart(self, zone: str, other: str) -> bool:
        return self._pool_of(zone) != self._pool_of(other) and not {zone, other} <= self._drawn

    def report(self, kind: NameKind, name: str, message: str) -> None:
        if (kind, name) not in self._reported and len(self._reported) < _MOST_WARNINGS:
            self._reported.add((kind, name))
            self._counts[kind] += 1
            warnings.warn(message, stacklevel=2)


def _variants(zone: str) -> list[tuple[str, ...]]:
    """Two names share a variant if they differ in case, accents, separators, or by one slip of the hand."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", zone) if not unicodedata.combining(letter))
    squashed, serial = squash(plain), _SERIAL.findall(plain.casefold())
    variants = [(squashed, *filter(str.isdigit, serial))]
    if len(squashed) in _TYPO_LENGTHS:
        variants += [(squashed[:index] + squashed[index + 1 :], *serial) for index in range(len(squashed) + 1)]
    return variants
