"""What is believed of each path before the position is known, from its place among its station's paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from nlosloc.models.observations import Observation

DECIBELS = 2.0
"""A path this much weaker than another is e times less likely to be the direct one."""
NEXT_RANK = 0.25
"""Without powers, each rank is this much less likely to be direct than the one before."""
USUAL_LEAD_DB, MOST_LEAD_DB = 8.0, 8.0
"""A direct path stands well above its echoes. Each usual lead by which it does, more or less than one, is worth a
factor of e in the odds that there is a direct path."""
NEW_WALL_GAIN = 4.0
"""A sensor that hears several paths hears faint ones too, which others seldom share: so much more for each."""
BOUNCE_GAIN, GAP_GAIN = 0.5, 0.35
"""Each place down among a station's paths adds this to the chances of several bounces, and to its wall's mean gap."""


class PathPrior(NamedTuple):
    station: int
    depth: int
    """How many of its station's paths come before it, being likelier to be direct."""
    share: float
    """The probability that it is the direct path, if its station has one."""
    share_before: float
    """The sum of the shares of those before it."""
    direct_odds: float
    """Multiplies the odds that its station has a direct path. Infinite if a row is marked as one."""
    new_wall: float
    """Multiplies the weight of an image of its own."""
    bounces: float
    """How many chances its own image has of being a stray."""
    deeper: float
    """Multiplies the mean gap of its own image's wall."""


def path_priors(rows: Sequence[Observation], groups: Sequence[Sequence[int]]) -> dict[int, PathPrior]:
    """By the index of each row in `groups`, which are the `stations`."""
    found = {}
    for station, group in enumerate(groups):
        own = [rows[index] for index in group]
        weights, before = _direct_weights(own), 0.0
        total, odds = sum(weights) or 1.0, math.inf if own[0].path == "los" else _direct_odds(own)
        for depth, (index, weight) in enumerate(zip(group, weights, strict=True)):
            gains = 1 + NEW_WALL_GAIN * (len(own) - 1), 1 + BOUNCE_GAIN * depth, 1 + GAP_GAIN * depth
            found[index] = PathPrior(station, depth, weight / total, before / total, odds, *gains)
            before += weight
    return found


def _direct_weights(own: Sequence[Observation]) -> list[float]:
    """In proportion to each row's chance of being the direct one."""
    if all(row.power is not None for row in own):
        strongest = max(row.power or 0.0 for row in own)
        weights = [math.exp(max((row.power or 0.0) - strongest, -60.0) / DECIBELS) for row in own]
    else:
        ranks = sorted({row.rank or math.inf for row in own})
        weights = [NEXT_RANK ** ranks.index(row.rank or math.inf) for row in own]
    able = ("los",) if own[0].path == "los" else (None,)
    return [weight * row.repeats * (row.path in able) for row, weight in zip(own, weights, strict=True)]


def _direct_odds(own: Sequence[Observation]) -> float:
    powers = sorted(row.power for row in own if row.power is not None)
    if len(own) == 1 or len(powers) < len(own):
        return 1.0
    return math.exp(min(powers[-1] - powers[-2], MOST_LEAD_DB) / USUAL_LEAD_DB - 1)
