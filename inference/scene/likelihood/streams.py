"""Random numbers that are a function of a key, so that a draw's hidden choices can be replayed, not stored."""

import math

import numpy as np
from numpy.random import Generator

from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Ints

# Each use has a stream of its own. A new one takes the next number.
SOURCE, STRAY_LUCK, STRAY, PIECE, MARGIN_RADIUS, MARGIN_ANGLE, MARGIN_REST, WALL_JITTER, STATION, SIDE = range(10)
_FIRST_NORMAL, FIRST_IMAGE_LUCK, FIRST_ROUTE_LUCK = 100, 200, 2000
_STREAMS_PER_ROW = 1 << 16

Stream = Ints
"""A key, and a count of its uses. A `Generator` takes Numba 60 µs to accept, at every call."""


def new_stream(rng: Generator) -> Stream:
    return np.array([int(rng.random() * 2.0**53), 0])


@compilable
def uniform(key: int, row: int, stream: int) -> float:
    """In (0, 1), by the SplitMix64 finalizer."""
    bits = np.uint64(key) + np.uint64(row * _STREAMS_PER_ROW + stream) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@compilable
def normal(key: int, row: int, number: int) -> float:
    """A standard one, by the Box-Muller transform. Each `number` has two streams of its own."""
    first = _FIRST_NORMAL + 2 * number
    return math.sqrt(-2 * math.log(uniform(key, row, first))) * math.cos(math.tau * uniform(key, row, first + 1))


@compilable
def new_key(stream: Stream) -> int:
    return int(random(stream) * 2.0**53)


@compilable
def random(stream: Stream) -> float:
    stream[1] += 1
    return uniform(stream[0], 0, stream[1])
