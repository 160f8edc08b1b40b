"""Events that have been located one by one, as what each says of its emitter's place."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlosloc.fix import Fix
from nlosloc.formats.geo.geodesy import carried
from nlosloc.inference.tracking import likelihoods
from nlosloc.models.fix import Reason
from nlosloc.models.reasons import reason

_RECENT, _USUALLY_DIRECT, _LONE_SCENE_M = 200, 0.85, 1000.0


class Untracked(NamedTuple):
    fix: Fix
    """By itself, and without its draws."""
    likelihood: likelihoods.PositionLikelihood | None
    """None if it has no place in a track."""
    why: Reason = reason("no-time")
    """If so."""


def untracked_of(fixes: Iterable[Fix], timed: bool = True) -> Iterator[Untracked]:
    """An event that is too poor to show its scene's size, or how many paths are direct, takes them from the others."""
    places, direct = deque[Any](maxlen=_RECENT), deque([_USUALLY_DIRECT], maxlen=_RECENT)
    for fix in fixes:
        event, priors, likelihood = fix.measured, fix.settings.priors, None
        if event.measurements and not event.problem and (event.time is not None or not timed):
            places.extend((place, event.frame) for place in event.places[:_RECENT])
            size = priors.scale(event.places, None)
            if fix.x_m is not None and size:
                direct.extend(path.p_direct > 0.5 for path in fix.sensors[:20])
            else:
                some = list(places)[:: 1 + len(places) // 12]
                points = np.vstack([carried(at[None], frame, event.frame) for at, frame in some])
                size = priors.scale(points, None) or _LONE_SCENE_M
            if fix.x_m is None:
                chance = min(float(np.mean(direct)), 1 - likelihoods.P_OUTLIER)
                likelihood = likelihoods.of_one_reading(event, size, priors, chance)
            else:
                likelihood = likelihoods.of_fix(event, fix, size, priors)
        yield Untracked(replace(fix, draws=None, steps=None, tracked=True), likelihood)
