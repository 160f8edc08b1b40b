"""A map that runs in this process, in local worker processes, or on a Dask cluster."""

import contextlib
import functools
import itertools
import logging
import math
import multiprocessing
import os
import queue
import signal
import statistics
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from nlosloc import __version__
from nlosloc.models.errors import InputError, warn
from nlosloc.models.extras import require
from nlosloc.models.threads import ONE_THREAD

Item = TypeVar("Item")
Result = TypeVar("Result")

CHUNK_SECONDS, LARGEST_CHUNK = 0.25, 32
"""Items travel in chunks that take about this long, so that handing one over costs little beside its work."""
CHUNKS_PER_WORKER = 4
CONNECT_SECONDS = 10
TRIAL_SECONDS, WORTH_SECONDS, LEAST_ITEM_SECONDS, MOST_UNASKED = 0.5, 4.0, 0.003, 32
"""Workers start unasked if this much work is left after a trial, and an item takes longer than handing it over."""
MOST_ON_WINDOWS = 61
"""Windows waits on at most 63 handles at once, and Python keeps two."""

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


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. Give 1 or more.")
    if scheduler is not None:
        if workers not in (None, 1):
            raise InputError("Give --workers or --scheduler, not both: a scheduler has its own workers.")
        if not scheduler.strip():  # Dask would start a cluster of its own.
            raise InputError("--scheduler is empty. Give an address like tcp://127.0.0.1:8786.")
        require("distributed", "cluster")


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = 1, scheduler: str | None = None
) -> Generator[Result, None, None]:
    """`map`, with the same results, errors and warnings in the same order. Only a few items are held at a time.

    The function, the items and the results must pickle: use a module's function, or a `functools.partial` of one.
    Closing the generator stops the workers. With `workers` None, all cores are used if the work turns out to be long.
    """
    check_workers(workers, scheduler)
    if scheduler is not None:
        return _stream(function, iter(items), _cluster(scheduler))
    if workers is None:
        return _as_needed(function, iter(items))
    if sys.platform == "win32" and workers > MOST_ON_WINDOWS:
        warn(f"--workers is {workers}, and Windows allows {MOST_ON_WINDOWS}. That many are used.")
        workers = MOST_ON_WINDOWS
    if workers > 1:
        return _stream(function, iter(items), _processes(workers))
    return (function(item) for item in items)


def _as_needed(function: Callable[[Item], Result], items: Iterator[Item]) -> Generator[Result, None, None]:
    """The first items are done here. That compiles the code once, and shows how long an item takes."""
    seconds: list[float] = []
    cores, spent = usable_cores(), 0.0
    for item in items:
        start = time.perf_counter()
        result = function(item)
        seconds.append(time.perf_counter() - start)
        yield result
        if (spent := spent + seconds[-1]) > seconds[0] + TRIAL_SECONDS:
            break
    usual = statistics.median(seconds[1:] or [0.0])
    if cores > 1 and usual > LEAST_ITEM_SECONDS:
        ahead = list(itertools.islice(items, enough := math.ceil(WORTH_SECONDS / usual) + 1))
        items = itertools.chain(ahead, items)
        if len(ahead) == enough:
            yield from _stream(function, items, _processes(cores))
    yield from map(function, items)


def usable_cores() -> int:
    """Those that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return min(cores, MOST_UNASKED)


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
    """Each has a pipe of its own, so that its death ends a read even in the middle of a result.

    The pools of the standard library share one pipe, and would wait there for the rest.
    """
    context, started = multiprocessing.get_context("spawn"), list[tuple[Any, Connection]]()
    idle: queue.SimpleQueue[Connection] = queue.SimpleQueue()
    threads = ThreadPoolExecutor(workers)
    context.Lock()  # This starts Python's resource tracker, which would otherwise unblock Ctrl-C for the first child.

    def call(*task: Any) -> Any:
        pipe = idle.get()
        try:
            pipe.send(task)
            return pipe.recv()
        except (EOFError, OSError):
            raise InputError("A worker process was killed, perhaps for lack of memory. Try fewer --workers.") from None
        finally:
            idle.put(pipe)

    def submit(*task: Any) -> Any:
        with _for_children():
            if len(started) < workers:
                ours, theirs = context.Pipe()
                with theirs:
                    (process := context.Process(target=_work, args=(theirs,), daemon=True)).start()
                started.append((process, ours))
                idle.put(ours)
            return threads.submit(call, *task)

    try:
        yield _Pool(submit, lambda: workers)
    finally:
        for process, _ in started:
            process.kill()
        threads.shutdown(cancel_futures=True)
        for process, pipe in started:
            process.join()
            pipe.close()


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


def _work(pipe: Connection) -> None:
    """Leave Ctrl-C to the parent, and go as soon as it dies, even in the middle of an item."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            function, *arguments = pipe.recv()
            pipe.send(function(*arguments))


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
                warn(f"The scheduler has no workers yet. Waiting for one: dask worker {address} --nthreads 1")
            yield _Pool(functools.partial(client.submit, pure=False), lambda: max(size(int(time.monotonic())), 1))
        except KilledWorker:
            raise InputError("Several workers died on the same events. See their logs, and their memory.") from None
        except (CancelledError, OSError) as error:
            raise InputError(f"The scheduler at {address} was lost ({error}). Start it again.") from None
