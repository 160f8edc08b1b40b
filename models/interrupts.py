"""Ctrl-C and SIGTERM, for the command. Both raise `KeyboardInterrupt`, so that what is open is closed."""

import signal
import sys
from collections.abc import Callable

_received: list[int] = []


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


def _interrupt(number: int, _: object) -> None:
    _received.append(number)
    raise KeyboardInterrupt


def check() -> None:
    """Raise an interrupt again, if a library swallowed it or made another error of it."""
    if _received:
        raise KeyboardInterrupt


def accept() -> None:
    """The interrupt was the way to end this run, and is no failure."""
    _received.clear()
