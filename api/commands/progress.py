"""A progress bar, on a terminal only."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def with_progress(items: Iterable[Item], total: int, label: str, shares_terminal: bool = False) -> Iterator[Item]:
    """With `shares_terminal`, the bar is taken down while each item is printed under it."""
    if not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=total)
        for item in items:
            progress.advance(task)
            if shares_terminal:
                progress.stop()
            yield item
            progress.start()
