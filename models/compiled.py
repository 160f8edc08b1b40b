"""Numba compilation, cached in the user's cache directory so that the install may be read-only."""

import gc
import logging
import math
import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.typing.templates import infer_global
from numba.extending import models, register_model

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
    inner = numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_ARITHMETIC)
    infer_global(function, _CompiledOnce(inner))
    return function


class _CompiledOnce(numba.types.Dispatcher):  # type: ignore[misc]
    """`njit` compiles a function again for each constant argument, and `register_jitable` for each kind of caller."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher)
        self.kept = dispatcher  # Numba holds it weakly.

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        plain = numba.types.unliteral
        return super().get_call_type(context, tuple(map(plain, args)), {key: plain(kws[key]) for key in kws})


register_model(_CompiledOnce)(models.OpaqueModel)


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
