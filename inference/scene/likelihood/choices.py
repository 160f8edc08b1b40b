"""The ways to assign one row, as a running total from which one is drawn."""

import math

from nlosloc.inference.scene.likelihood.streams import uniform
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Records


@compilable
def offer(choices: Records, count: int, weight: float, source: int, side: int, rough: int) -> int:
    """Add one to the `count` so far. Returns the new count."""
    choice = choices[count]
    choice.total = weight + (choices[count - 1].total if count else 0.0)
    choice.source, choice.side, choice.rough = source, side, rough
    return count + 1


@compilable
def boost(guess: float, slight: float, key: int, row: int, stream: int) -> float:
    """Russian roulette: the factor on a term of about `guess`, or 0. One under `slight` is priced only now and then.

    Each term needs a `stream` of its own, since `slight` depends on the luck of those before it.
    """
    if not 0 < guess < slight:
        return 1.0 * (guess > 0)
    return slight / guess if guess > slight * uniform(key, row, stream) else 0.0


@compilable
def times(logarithm: float, product: float, factor: float) -> tuple[float, float]:
    """Multiply exp(`logarithm`) × `product` by a row's total. A logarithm is taken only near the end of the range."""
    if 1e-100 < product < 1e100 and 1e-200 < factor < 1e200:
        return logarithm, product * factor
    return logarithm + math.log(product) + math.log(factor), 1.0
