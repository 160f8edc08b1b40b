"""Keeps our use of Pyro from touching the caller's."""

import contextlib
from collections.abc import Iterator

import pyro
import torch


@contextlib.contextmanager
def isolated(seed: int) -> Iterator[None]:
    """Our own seed and parameter store, and one thread: the tensors are small, and sums then round alike."""
    threads = torch.get_num_threads()
    with torch.random.fork_rng(devices=[]), pyro.get_param_store().scope(), torch.enable_grad():
        torch.default_generator.manual_seed(seed)
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
