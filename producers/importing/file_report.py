"""What the user is told about one file: which column became which field, and what became of every row."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dispatcher.errors import BadRecord
from dispatcher.events.codec import decode
from dispatcher.events.encoding import encode
from dispatcher.events.inputs import InputEvent


class BadRow(Exception):
    """One row cannot be imported. `cause` is a few words that rows with the same fault share."""

    def __init__(self, cause: str, detail: str = "") -> None:
        super().__init__(f"{cause}: {detail}" if detail else cause)
        self.cause = cause
        self.detail = detail


class FileReport:
    def __init__(self, file_name: str, tell: Callable[[str], None]) -> None:
        self.file_name = file_name
        self.tell = tell
        self.imported = 0
        self.skipped: Counter[str] = Counter()

    def note(self, text: str) -> None:
        self.tell(f"{self.file_name}: {text}")

    @contextmanager
    def row(self, number: int) -> Iterator[None]:
        """Counts the row as imported, or reports it if the block raises `BadRow`."""
        try:
            yield
        except BadRow as problem:
            self.skipped[problem.cause] += 1
            self.note(f"row {number}: {problem}")
        else:
            self.imported += 1

    def tell_totals(self) -> None:
        skipped = self.skipped.total()
        causes = ", ".join(f"{count} {cause}" for cause, count in self.skipped.most_common())
        totals = f"{self.imported + skipped} rows: {self.imported} imported, {skipped} skipped"
        self.note(f"{totals} ({causes})" if causes else totals)


def check_event(event: InputEvent) -> None:
    """A row counts as imported only if the dispatcher's own decoder takes its event."""
    try:
        decode(encode(event))
    except BadRecord as problem:
        raise BadRow(problem.cause.replace("_", " "), problem.detail) from None
