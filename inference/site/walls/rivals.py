"""What else gathers echoes as a wall does: a corner that diffracts, and two bounces."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nlosloc.inference.site.walls.echoes import Misfit, dot, images_of, left_of
from nlosloc.models.geometry import Floats, Records, length, unit

_STEPS, _NUDGE = 6, 1e-6

Rival = Callable[[Records], Misfit]
"""It is fitted to some echoes, and judges any."""


def best_fit(misfit_at: Callable[[Floats], Misfit], start: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Gauss-Newton. Gives the values and their information matrix."""
    values = start
    for _ in range(_STEPS):
        here = misfit_at(values)
        nudged = map(misfit_at, values + _NUDGE * np.eye(len(values)))
        slopes = np.array([here.whitened(here.out - each.out, here.aside - each.aside) for each in nudged]) / _NUDGE
        information = np.einsum("ikn,jkn,n->ij", slopes, slopes, weights)
        pull = np.einsum("ikn,kn,n->i", slopes, here.whitened(here.out, here.aside), weights)
        step = np.linalg.lstsq(information, pull, rcond=1e-12)[0]
        values = values + step
        if step @ pull < 0.01:
            break
    return values, information


def round_a_corner(fitted: Records, weights: Floats, start: Floats) -> Rival:
    """All come by one point. Their angles then stay as the emitter moves."""

    def misfit_at(corner: Floats, echoes: Records = fitted) -> Misfit:
        first, second = corner - echoes["sensor"], echoes["emitter"] - corner
        before, after = length(first) + 1e-9, length(second) + 1e-9
        turned = np.arctan2(dot(left_of(echoes["aim"]), first), dot(echoes["aim"], first))
        out, aside = echoes["level"] - before - after, -turned * echoes["level"]
        return Misfit.of(echoes, out, aside, second / after[:, None], 0 * second)

    return partial(misfit_at, best_fit(misfit_at, start, weights)[0])


def off_two_walls(fitted: Records, weights: Floats) -> Rival:
    """All come off one pair of walls. The image is then the emitter turned and shifted, not mirrored."""
    centres = [np.average(each, axis=0, weights=weights) for each in (fitted["emitter"], images_of(fitted))]

    def misfit_at(values: Floats, echoes: Records = fitted) -> Misfit:
        emitters = echoes["emitter"] - centres[0]
        (cos, sin), aim, left = unit(values[2]), echoes["aim"], left_of(echoes["aim"])
        way = values[:2] + cos * emitters + sin * left_of(emitters) - echoes["sensor"]
        back = (cos * each - sin * left_of(each) for each in (aim, left))
        return Misfit.of(echoes, echoes["level"] - dot(aim, way), -dot(left, way), *back)

    emitters, images = fitted["emitter"] - centres[0], images_of(fitted) - centres[1]
    turn = np.arctan2(weights @ dot(left_of(emitters), images), weights @ dot(emitters, images))
    return partial(misfit_at, best_fit(misfit_at, np.append(centres[1], turn), weights)[0])
