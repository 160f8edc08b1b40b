"""Chains side by side, in a process for each core.

Pyro's own way forks, which is unsafe beside threads, or spawns, which runs the caller's script again.
"""

import contextlib
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any

import numpy as np

from nlosloc.inference.paper.nuts.plan import Plan
from nlosloc.inference.settings import Sampling
from nlosloc.models.geometry import Records
from nlosloc.models.threads import ONE_THREAD


def sample_chains(plan: Plan, sampling: Sampling, seed: int, on_step: Callable[[], None]) -> Records:
    """(chains, draws). Each chain has its own seed, so the draws do not depend on the number of cores."""
    seeds = list(enumerate(np.random.SeedSequence(seed).generate_state(sampling.chains).tolist()))
    if (count := min(_free_cores(), sampling.chains)) == 1:
        from nlosloc.inference.paper.nuts.chains import run_chains

        return np.stack(list(run_chains(plan, sampling, seeds, on_step)))
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", __name__]
    with ThreadPoolExecutor(count) as listeners, contextlib.ExitStack() as stack:
        heard = []
        for share in range(count):
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
            stack.enter_context(child)
            stack.callback(child.kill)
            heard.append(listeners.submit(_converse, child, (plan, sampling, seeds[share::count]), on_step))
        return np.stack([heard[chain % count].result()[chain // count] for chain, _ in seeds])


def _free_cores() -> int:
    if multiprocessing.parent_process() or "distributed.worker" in sys.modules:  # A batch already uses the others.
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _converse(child: "subprocess.Popen[bytes]", job: object, on_step: Callable[[], None]) -> list[Records]:
    assert child.stdin
    assert child.stdout
    try:
        with child.stdin:
            pickle.dump(job, child.stdin)
        while (message := pickle.load(child.stdout)) is None:
            on_step()
    except (EOFError, OSError, pickle.UnpicklingError):
        raise RuntimeError("a chain's process was killed, perhaps for lack of memory") from None
    if isinstance(message, str):
        raise RuntimeError(message)
    return list(message)


def _serve(jobs: IO[bytes], replies: IO[bytes]) -> None:
    """Say None after each step, and then the chains or an error. If the parent has gone, the next word ends this."""
    from nlosloc.inference.paper.nuts.chains import run_chains

    def say(message: Any = None) -> None:
        try:
            replies.write(pickle.dumps(message))
            replies.flush()
        except OSError:
            os._exit(1)

    try:
        plan, sampling, seeds = pickle.load(jobs)
        say(list(run_chains(plan, sampling, seeds, say)))
    except Exception as error:
        say(f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's.
    _replies, sys.stdout = sys.stdout.buffer, sys.stderr
    _serve(sys.stdin.buffer, _replies)
