"""Progress bars, on a terminal or in a notebook only."""

import contextlib
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")
Advance = Callable[[], None]
_shown: list[Any] = []
"""The terminal's display while it is up. A bar within a bar joins it."""


def with_progress(items: Iterable[Item], total: int, label: str, shares_terminal: bool = False) -> Iterator[Item]:
    """With `shares_terminal`, the bar is taken down while each item is printed under it."""
    with progress_bar(total, label) as advance:
        for item in items:
            advance()
            paused = _shown[:] if shares_terminal else []
            for display in paused:
                display.stop()
            yield item
            for display in paused:
                display.start()


def progress_bar(total: int, label: str) -> contextlib.AbstractContextManager[Advance]:
    if multiprocessing.parent_process() is None:  # A worker leaves the screen to its parent.
        if "ipykernel" in sys.modules:
            return _in_notebook(total, label)
        if sys.stderr and sys.stderr.isatty():
            return _on_terminal(total, label)
    return contextlib.nullcontext(lambda: None)


@contextlib.contextmanager
def _on_terminal(total: int, label: str) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import Progress

    with contextlib.ExitStack() as stack:
        if outermost := not _shown:
            _shown.append(
                stack.enter_context(Progress(console=Console(stderr=True), transient=True, redirect_stdout=False))
            )
            stack.callback(_shown.clear)
        display = _shown[0]
        task = display.add_task(label, total=total)
        if not outermost:
            stack.callback(display.remove_task, task)
        yield lambda: display.advance(task)


@contextlib.contextmanager
def _in_notebook(total: int, label: str) -> Iterator[Advance]:
    """Plain HTML, since a widget needs an extension and does not survive saving."""
    publish = sys.modules["IPython"].display.display
    handle, done, last = publish({"text/plain": ""}, raw=True, display_id=True), 0, 0.0

    def advance() -> None:
        nonlocal done, last
        done += 1
        if handle and time.monotonic() > last + 0.3:
            last, bar = time.monotonic(), f'{label} <progress max="{total}" value="{done}"></progress>'
            handle.update({"text/plain": f"{label}: {done} of {total}", "text/html": bar}, raw=True)

    try:
        yield advance
    finally:
        if handle:
            handle.update({"text/plain": ""}, raw=True)
