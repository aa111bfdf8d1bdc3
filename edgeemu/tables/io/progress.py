"""A bar on the terminal while a large file is read."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SMALLEST_SHOWN = 8 * 2**20


@contextmanager
def reading_bar(size: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with how many of the `size` bytes have been read."""
    if size < _SMALLEST_SHOWN or not (sys.stderr and sys.stderr.isatty()):
        yield lambda done: None
        return
    from rich import console, progress

    columns = "reading", progress.BarColumn(), progress.DownloadColumn()
    stderr = console.Console(stderr=True)
    with progress.Progress(*columns, console=stderr, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=size)
        yield lambda done: bar.update(task, completed=done)
