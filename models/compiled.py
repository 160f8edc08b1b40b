"""Numba compilation, cached in the user's cache directory so that the install may be read-only."""

import logging
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from nlosloc.models.code_cache import directory_of, tend

Function = TypeVar("Function", bound=Callable[..., Any])
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy"}
"""No fastmath: with it, code that was just compiled and code from the cache can differ in the last digit."""


def compiled(function: Function) -> Function:
    """For what Python calls. It is compiled on first use, and cached. Division by zero gives inf, as in NumPy."""
    options, users_directory = _ARITHMETIC | {"no_cfunc_wrapper": True}, numba.config.CACHE_DIR
    # Numba reads this setting while it decorates, so other code's functions are not affected.
    numba.config.CACHE_DIR = str(directory_of(function.__module__))
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # Nowhere to write: compile in every run.
        return cast(Function, numba.njit(function, **options))
    finally:
        numba.config.CACHE_DIR = users_directory


def compilable(function: Function) -> Function:
    """For what compiled code calls. It becomes part of its caller, and to Python it stays plain Python."""
    return cast(Function, register_jitable(**_ARITHMETIC)(function))


class _Compilations(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, and seals what was written."""

    def __init__(self) -> None:
        self.told, self.depth, self.modules = False, 0, set[str]()

    def on_start(self, step: Any) -> None:
        if step.kind == "numba:compiler_lock":
            self.depth += 1
        elif (module := step.data["dispatcher"].py_func.__module__).startswith("nlosloc."):
            if not self.told:
                self.told = True
                logging.getLogger("nlosloc").warning("Compiling for this machine. Later runs skip this step.")
            self.modules.add(module)

    def on_end(self, step: Any) -> None:
        self.depth -= step.kind == "numba:compiler_lock"
        while not self.depth and self.modules:
            tend(directory_of(self.modules.pop()))


_compilations = _Compilations()
event.register("numba:compile", _compilations)
event.register("numba:compiler_lock", _compilations)


@compilable
def wrap(angle: float) -> float:
    """`geometry.wrap` for compiled loops, where rounding is several times faster than a remainder."""
    return angle - math.tau * math.floor(angle / math.tau + 0.5)
