"""What is believed of each path before the position is known, from its place among its station's paths."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

from nlosloc.models.observations import Observation, qualities
from nlosloc.models.parameters import Priors

_FAINTEST = -30.0


class PathPrior(NamedTuple):
    station: int
    depth: int
    """How many of its station's paths come before it, being likelier to be direct."""
    share: float
    """The probability that it is the direct path, if its station has one."""
    share_before: float
    """The sum of the shares of those before it."""
    surely_direct: bool
    """A row of its station is marked as the direct path."""
    new_wall: float
    """The weight of an image of its own."""
    outranked: float
    """The share of the event's rows that have a higher quality, or 0 if that is not known."""


def on_air(outranked: Any, squelch: Any) -> Any:
    """The probability that a row was logged during a transmission, if the best 1 / `squelch` of the rows were."""
    squared = (outranked * squelch) * (outranked * squelch)
    return 1 / (1 + squared * squared)


def path_priors(rows: Sequence[Observation], groups: Sequence[Sequence[int]], priors: Priors) -> dict[int, PathPrior]:
    """By the index of each row in `groups`, which are the `stations`."""
    found, heard = {}, [index for group in groups for index in group]
    outranked = dict(zip(heard, _outranked([rows[index] for index in heard]), strict=True))
    for station, group in enumerate(groups):
        own = [rows[index] for index in group]
        weights, before = _direct_weights(own, priors), 0.0
        total, new_wall = sum(weights) or 1.0, priors.new_wall * (1 + priors.faint_walls * (len(own) - 1))
        for depth, (index, weight) in enumerate(zip(group, weights, strict=True)):
            shares = weight / total, before / total
            found[index] = PathPrior(station, depth, *shares, own[0].path == "los", new_wall, outranked[index])
            before += weight
    return found


def _outranked(rows: Sequence[Observation]) -> list[float]:
    """Only the order of the qualities counts, so any scale will do. A row that has none is not doubted."""
    quality = qualities(rows)
    known = sorted(each for each in quality if each is not None)
    return [
        0.0 if each is None else 1 - (bisect_left(known, each) + bisect_right(known, each)) / (2 * len(known))
        for each in quality
    ]


def _direct_weights(own: Sequence[Observation], priors: Priors) -> list[float]:
    """In proportion to each row's chance of being the direct one."""
    if all(row.power is not None for row in own):
        strongest = max(row.power or 0.0 for row in own)
        weights = [math.exp(max(((row.power or 0.0) - strongest) / priors.direct_db, _FAINTEST)) for row in own]
    else:
        ranks = sorted({row.rank or math.inf for row in own})
        weights = [priors.next_rank ** ranks.index(row.rank or math.inf) for row in own]
    able = ("los",) if own[0].path == "los" else (None,)
    return [weight * row.repeats * (row.path in able) for row, weight in zip(own, weights, strict=True)]
