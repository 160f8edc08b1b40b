"""The ways to assign one row, as a running total from which one is drawn."""

from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Records


@compilable
def offer(choices: Records, count: int, weight: float, source: int, reading: int, rough: int) -> int:
    """Add one to the `count` so far. Returns the new count."""
    choice = choices[count]
    choice.total = weight + (choices[count - 1].total if count else 0.0)
    choice.source, choice.reading, choice.rough = source, reading, rough
    return count + 1
