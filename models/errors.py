"""What nlosloc raises and warns of."""

import inspect
import warnings
from collections.abc import Sequence


class InputError(ValueError):
    """A call or a file cannot be used. The message names the place and the cure."""


class InputWarning(UserWarning):
    """The input was used, with an assumption that the user should know of."""


class UnusableEvent(InputError):
    """One event cannot be located. It becomes an `invalid` fix, and other events go on."""


def warn(message: str) -> None:
    """Attributed to the caller's own line, however deep in the package it arose."""
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("nlosloc."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, InputWarning, stacklevel=depth)


def listed(names: Sequence[object], most: int = 5) -> str:
    """The first few, for a message."""
    return ", ".join(map(str, names[:most])) + f" and {len(names) - most:,} more" * (len(names) > most)
