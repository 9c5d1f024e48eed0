"""Whether 03/04/2026 is in April or in March, going by the file's other dates."""

from collections.abc import Iterable

from dispatcher.errors import UsageError
from producers.importing.cells import shown
from producers.importing.moments import WrittenDate


def find_day_first(dates: Iterable[tuple[int, str, WrittenDate]], usual: bool | None, file_name: str) -> bool | None:
    """`dates` come with their row and text. `usual` settles a doubt. The answer is None if it makes no difference."""
    examples: dict[str, str] = {}
    for number, text, written in dates:
        if written.may_swap and (first := _what_comes_first(written)) and first not in examples:
            examples[first] = f"{shown(text)} in row {number}"
    if "day" in examples and "month" in examples:
        problem = f"{examples['day']} has the day first, but {examples['month']} the month"
    elif "day" in examples or "month" in examples:
        return "day" in examples
    elif "either" in examples and usual is None:
        problem = f"{examples['either']} is ambiguous: no date tells whether the day or the month comes first"
    else:
        return usual
    raise UsageError(f"{file_name}: {problem}; give --day-first or --month-first")


def _what_comes_first(written: WrittenDate) -> str | None:
    first, second = written.day, written.month or 0
    if first == second or not 1 <= min(first, second) <= 12 or max(first, second) > 31:
        return None
    return "day" if first > 12 else "month" if second > 12 else "either"
