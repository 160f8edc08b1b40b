"""Random numbers that are a function of a key, so that a draw's hidden choices can be replayed, not stored."""

import numpy as np

from nlosloc.models.compiled import compiled_inner

PER_SENSOR = 8


@compiled_inner
def uniform(key: int, sensor: int, use: int) -> float:
    """In (0, 1), by the SplitMix64 finalizer. Each `use` below PER_SENSOR gives an independent number."""
    bits = np.uint64(key) + np.uint64(sensor * PER_SENSOR + use) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52
