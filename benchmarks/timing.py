"""What the benchmarks share."""

import statistics
import subprocess
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def timed(function: Callable[..., Result], *args, **keywords) -> tuple[Result, float]:
    start = time.perf_counter()
    return function(*args, **keywords), time.perf_counter() - start


def command_seconds(commands: dict[str, list[str]], repeats: int = 5) -> dict[str, float]:
    """Median wall time of each command, run in turns after one round that fills the caches."""
    rounds = [
        {name: timed(subprocess.run, call, check=True, capture_output=True)[1] for name, call in commands.items()}
        for _ in range(repeats + 1)
    ]
    return {name: statistics.median(times[name] for times in rounds[1:]) for name in commands}
