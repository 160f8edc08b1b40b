"""The ways to assign one row, as a running total from which one is drawn."""

import math

from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Records

SLIGHT = 0.02
"""A choice with less than this share of the weight so far is priced only now and then, and then counts for more."""


@compilable
def offer(choices: Records, count: int, weight: float, source: int, side: int, rough: int) -> int:
    """Add one to the `count` so far. Returns the new count."""
    choice = choices[count]
    choice.total = weight + (choices[count - 1].total if count else 0.0)
    choice.source, choice.side, choice.rough = source, side, rough
    return count + 1


@compilable
def boost(guess: float, total: float, luck: float) -> float:
    """Russian roulette, by a uniform `luck`: the factor on a term of about `guess`, or 0 if it is to be left out."""
    return max(SLIGHT * total / guess, 1.0) if guess > SLIGHT * total * luck else 0.0


@compilable
def times(logarithm: float, product: float, factor: float) -> tuple[float, float]:
    """Multiply exp(`logarithm`) × `product` by a row's total. A logarithm is taken only near the end of the range."""
    if 1e-100 < product < 1e100 and 1e-200 < factor < 1e200:
        return logarithm, product * factor
    return logarithm + math.log(product) + math.log(factor), 1.0
