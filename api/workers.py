"""A map that runs in this process, in local worker processes, or on a Dask cluster."""

import contextlib
import functools
import itertools
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, TypeVar

from nlosloc import __version__
from nlosloc.models.errors import InputError, InputWarning
from nlosloc.models.extras import require
from nlosloc.models.threads import ONE_THREAD

Item = TypeVar("Item")
Result = TypeVar("Result")

CHUNK_SECONDS, LARGEST_CHUNK = 0.25, 32
"""Items travel in chunks that take about this long, so that handing one over costs little beside its work."""
CHUNKS_PER_WORKER = 4
CONNECT_SECONDS = 10

# Pyro's handlers and Python's warning filters are global, and a Dask worker may have several threads.
_ONE_CHUNK_AT_A_TIME = threading.Lock()


class _Pool(NamedTuple):
    submit: Callable[..., Any]
    size: Callable[[], int]


class _Chunk(NamedTuple):
    results: list[Any]
    error: Exception | None
    warnings: list[Warning | str]
    seconds: float


def check_workers(workers: int, scheduler: str | None) -> None:
    if workers < 1:
        raise InputError(f"--workers is {workers}. Give 1 or more.")
    if scheduler is not None:
        if workers != 1:
            raise InputError("Give --workers or --scheduler, not both: a scheduler has its own workers.")
        if not scheduler.strip():  # Dask would start a cluster of its own.
            raise InputError("--scheduler is empty. Give an address like tcp://127.0.0.1:8786.")
        require("distributed", "cluster")


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int = 1, scheduler: str | None = None
) -> Generator[Result, None, None]:
    """`map`, with the same results, errors and warnings in the same order. Only a few items are held at a time.

    The function, the items and the results must pickle: use a module's function, or a `functools.partial` of one.
    Closing the generator stops the workers.
    """
    check_workers(workers, scheduler)
    if scheduler is not None:
        return _stream(function, iter(items), _cluster(scheduler))
    if workers > 1:
        return _stream(function, iter(items), _processes(workers))
    return (function(item) for item in items)


def _stream(
    function: Callable[[Item], Result], items: Iterator[Item], opening: contextlib.AbstractContextManager[_Pool]
) -> Generator[Result, None, None]:
    pending: deque[Any] = deque()
    chunk_size = 1
    warned: dict[Any, Any] = {}
    with opening as pool:
        while True:
            while len(pending) < CHUNKS_PER_WORKER * pool.size() and (
                batch := list(itertools.islice(items, chunk_size))
            ):
                pending.append(pool.submit(_run_chunk, function, batch, __version__))
            if not pending:
                return
            chunk: _Chunk = pending.popleft().result()
            for warning in chunk.warnings:
                warnings.warn_explicit(warning, UserWarning, __file__, 0, registry=warned)
            yield from chunk.results
            if chunk.error:
                raise chunk.error
            fitting = int(len(chunk.results) * CHUNK_SECONDS / max(chunk.seconds, 1e-6))
            chunk_size = max(1, min(fitting, 2 * chunk_size, LARGEST_CHUNK))


def _run_chunk(function: Callable[[Item], Result], items: list[Item], version: str) -> _Chunk:
    if version != __version__:
        raise InputError(f"A worker has nlosloc {__version__}, and this is {version}. Install one version on all.")
    results, error = [], None
    with _ONE_CHUNK_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        start = time.perf_counter()
        try:
            for item in items:
                results.append(function(item))
        except Exception as failure:
            error = failure
        return _Chunk(results, error, [warning.message for warning in caught], time.perf_counter() - start)


@contextlib.contextmanager
def _processes(workers: int) -> Iterator[_Pool]:
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    executor = ProcessPoolExecutor(workers, context, _begin_worker, (lifeline,))

    def submit(*call: Any) -> Any:
        with _for_children():  # The executor starts its processes as work comes.
            return executor.submit(*call)

    try:
        yield _Pool(submit, lambda: workers)
    except BrokenExecutor:
        raise InputError("A worker process was killed, perhaps for lack of memory. Try fewer --workers.") from None
    finally:
        held_end.close()
        executor.shutdown()
        lifeline.close()


@contextlib.contextmanager
def _for_children() -> Iterator[None]:
    """Numerical libraries size their thread pools on import, so a child must be born with the limit.

    It is also born deaf to Ctrl-C, which would otherwise show as a traceback while it starts.
    """
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]) if sys.platform != "win32" else ()
    added = ONE_THREAD.keys() - os.environ.keys()
    os.environ.update({name: ONE_THREAD[name] for name in added})
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _begin_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and go as soon as it lets go or dies, even in the middle of an item."""

    def follow_parent() -> None:
        with contextlib.suppress(OSError):
            lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    from distributed import Client, KilledWorker

    # Dask logs tracebacks while it tries to reconnect. The errors below say what happened.
    for name in list(logging.root.manager.loggerDict):
        if name.startswith(("asyncio", "distributed", "tornado")):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, and give its address."
        ) from None

    @functools.lru_cache(maxsize=1)
    def size(second: int) -> int:
        """Asked again each second, since workers come and go."""
        return len(client.nthreads())

    with client:
        try:
            if not size(-1):
                message = f"The scheduler has no workers yet. Waiting for one: dask worker {address} --nthreads 1"
                warnings.warn(message, InputWarning, stacklevel=2)
            yield _Pool(functools.partial(client.submit, pure=False), lambda: max(size(int(time.monotonic())), 1))
        except KilledWorker:
            raise InputError("Several workers died on the same events. See their logs, and their memory.") from None
        except (CancelledError, OSError) as error:
            raise InputError(f"The scheduler at {address} was lost ({error}). Start it again.") from None
