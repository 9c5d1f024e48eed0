"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, total: float | None, prints_results: bool = False) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the amount done so far. It draws on a terminal only, and never across results."""
    if not sys.stderr.isatty() or (prints_results and sys.stdout.isatty()):
        yield lambda done: None
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(escape(label), total=total)
        yield lambda done: progress.update(task, completed=done)
