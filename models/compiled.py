"""Numba compilation, cached in the user's cache directory so that the install may be read-only."""

import functools
import hashlib
import importlib.util
import logging
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}
_OUR_IMPORTS = re.compile(rb"^from (nlosloc[\w.]*) import", re.MULTILINE)


def compiled(function: Function) -> Function:
    """Compile on first use. Division by zero gives inf, as in NumPy."""
    return _compile(function, _nrt=True)


def compiled_inner(function: Function) -> Function:
    """For a hot function that allocates nothing: it skips the counting of references to its arrays."""
    return _compile(function, _nrt=False)


def compilable(function: Function) -> Function:
    """It stays plain Python, which takes arrays too, and compiled functions can call it on numbers."""
    return cast(Function, register_jitable(**_ARITHMETIC)(function))


def _compile(function: Function, **options: Any) -> Function:
    options |= _ARITHMETIC | {"no_cfunc_wrapper": True}
    users_directory = numba.config.CACHE_DIR
    # Numba reads this setting while it decorates, so other code's functions are not affected.
    numba.config.CACHE_DIR = _cache_directory(function.__module__)
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # Nowhere to write: compile in every run.
        return cast(Function, numba.njit(function, **options))
    finally:
        numba.config.CACHE_DIR = users_directory


@functools.cache
def _cache_directory(module: str) -> str:
    """Named by the module's source and by all that it imports, since Numba misses a change in another file."""
    reached = [module]
    for name in reached:
        reached += sorted({found.decode() for found in _OUR_IMPORTS.findall(_source(name))} - set(reached))
    digest = hashlib.sha256(b"".join(map(_source, reached)))
    return str(Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("nlosloc"), digest.hexdigest()[:16]))


@functools.cache
def _source(module: str) -> bytes:
    spec = importlib.util.find_spec(module)
    return Path(spec.origin).read_bytes() if spec and spec.origin else b""


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and compilation.data["dispatcher"].py_func.__module__.startswith("nlosloc."):
            self.given = True
            logging.getLogger("nlosloc").warning("Compiling for this machine. Later runs skip this step.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


@compiled_inner
def wrap(angle: float) -> float:
    """`geometry.wrap` for compiled loops, where rounding is several times faster than a remainder."""
    return angle - math.tau * math.floor(angle / math.tau + 0.5)
