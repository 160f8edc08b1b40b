"""Ctrl-C and SIGTERM, for the command. Both raise `KeyboardInterrupt`, so that what is open is closed."""

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from types import FrameType

_received: list[int] = []
_deferring: list[bool] = []


def run(main: Callable[[], None]) -> None:
    """An interrupted import or compilation may fail with any error. The exit is then quiet, with the signal's code."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    usual = sys.unraisablehook
    sys.unraisablehook = lambda swallowed: None if _received else usual(swallowed)
    try:
        main()
    except BaseException:
        if not _received:
            raise
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
    if _received:
        sys.exit(128 + _received[0])


def _interrupt(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    if len(_received) == 1 and _deferring:
        return
    # Compiled code calls Python to build its result, and crashes if that raises. Its caller raises at its next line.
    caller = None
    while frame:
        if frame.f_globals.get("__name__", "").startswith(("numba.core.serialize", "namedtuple_")):
            caller = frame.f_back
        frame = frame.f_back
    if caller is None:
        raise KeyboardInterrupt
    caller.f_trace = _raise
    sys.settrace(lambda *_: None)


def _raise(*_: object) -> None:
    raise KeyboardInterrupt


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """A first interrupt waits for the block's end. A second does not, in case the block is stuck."""
    _deferring.append(True)
    try:
        yield
    finally:
        _deferring.pop()
    check()


def check() -> None:
    """Raise an interrupt again, if a library swallowed it or made another error of it."""
    if _received:
        raise KeyboardInterrupt


def accept() -> None:
    """The interrupt was the way to end this run, and is no failure."""
    _received.clear()
