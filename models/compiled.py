"""Numba compilation, cached in the user's cache directory so that the install may be read-only."""

import gc
import logging
import math
import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from nlosloc.models.code_cache import directory_of, tend

Function = TypeVar("Function", bound=Callable[..., Any])
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy"}
"""No fastmath: with it, code that was just compiled and code from the cache can differ in the last digit."""
_OPTIONS = _ARITHMETIC | {"no_cfunc_wrapper": True}
_MATH = math
NEWEST_TESTED = (0, 68)
HOOKED = numba.version_info.short <= NEWEST_TESTED and not numba.config.DISABLE_JIT
"""Whether `numba_hooks` and `numba_pipeline` are used."""
if HOOKED:
    from nlosloc.models import numba_hooks, numba_pipeline

    _OPTIONS["pipeline_class"] = numba_pipeline.Pipeline
Lent = TypeVar("Lent")


def compiled(function: Function) -> Function:
    """For what Python calls. It is compiled on first use, and cached. Division by zero gives inf, as in NumPy."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(compilable(function))
    users_directory = numba.config.CACHE_DIR
    # Numba reads this setting while it decorates, so other code's functions are not affected.
    numba.config.CACHE_DIR = str(directory_of(function.__module__))
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # Nowhere to write: compile in every run.
        return cast(Function, numba.njit(function, **_OPTIONS))
    finally:
        numba.config.CACHE_DIR = users_directory


def compilable(function: Function) -> Function:
    """For what compiled code calls. It becomes part of its caller, and to Python it stays plain Python."""
    if numba.config.DISABLE_JIT:
        function.__globals__["math"] = _NumPyMath()
    elif HOOKED:
        numba_hooks.register(function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))
    else:
        register_jitable(**_ARITHMETIC)(function)
    return function


class _NumPyMath:
    """`math` for compiled code that runs as plain Python. Its floats are NumPy's, so that nothing raises."""

    def __getattr__(self, name: str) -> Any:
        def quiet(*values: Any) -> Any:
            try:
                result = own(*values)
            except (OverflowError, ValueError):
                return getattr(np, name)(*values)
            return np.float64(result) if isinstance(result, float) else result

        own = getattr(_MATH, name)
        setattr(self, name, quiet if callable(own) else own)
        return getattr(self, name)


class _Lender(Protocol):
    def __call__(self, owner: Lent) -> Lent: ...


def _itself(owner: Lent) -> Lent:
    return owner


borrow = cast(_Lender, numba_hooks.borrow if HOOKED else compilable(_itself))
"""Only for an argument that came from Python, which keeps it alive. It may be None. Return no part of it."""


class _Compilations(event.Listener):  # type: ignore[misc]
    """Explains the wait, counts the functions on a terminal, and seals what was written."""

    def __init__(self) -> None:
        self.count, self.depth, self.modules, self.shown, self.paused = 0, 0, set[str](), "", False

    def on_start(self, step: Any) -> None:
        if step.kind == "numba:compiler_lock":
            self.depth += 1
        elif (function := step.data["dispatcher"].py_func).__module__.startswith("nlosloc."):
            if not self.modules and gc.isenabled():  # The compiler makes much, and little of it is garbage.
                gc.disable()
                self.paused = True
            if not self.count:
                logging.getLogger("nlosloc").warning("Compiling for this machine. Later runs skip this step.")
            self.count += 1
            self.modules.add(function.__module__)
            self._show(f"{self.count:4} {function.__module__.removeprefix('nlosloc.')}")

    def on_end(self, step: Any) -> None:
        self.depth -= step.kind == "numba:compiler_lock"
        if self.paused and not self.depth:
            gc.enable()
            self.paused = False
        while not self.depth and self.modules:
            self._show("")
            tend(directory_of(self.modules.pop()))

    def _show(self, line: str) -> None:
        if line != self.shown and sys.stderr and sys.stderr.isatty() and multiprocessing.parent_process() is None:
            print(f"\r{line:{len(self.shown)}}", end="" if line else "\r", file=sys.stderr, flush=True)
            self.shown = line


_compilations = _Compilations()
event.register("numba:compile", _compilations)
event.register("numba:compiler_lock", _compilations)


@compilable
def wrap(angle: float) -> float:
    """`geometry.wrap` for compiled loops, where rounding is several times faster than a remainder."""
    return angle - math.tau * math.floor(angle * (1 / math.tau) + 0.5)
