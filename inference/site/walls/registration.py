"""How far a map is off as a whole: the shift that lays its walls on those that were learnt without it."""

import math

import numpy as np

from nlosloc.inference.site.shrinkage import SHOWN
from nlosloc.inference.site.walls.echoes import dot, left_of
from nlosloc.models.geometry import Point, length
from nlosloc.models.maps.district import District
from nlosloc.models.parameters import Priors
from nlosloc.models.site.walls import SiteWalls

_FARTHEST, _STEP = 8.0, 0.25
"""The search goes to so many times `map_shift`, in steps of this share of the map's error."""
_PARALLEL = 3.0
"""In deviations."""


def map_shift(walls: SiteWalls, district: District, priors: Priors) -> Point:
    """East and north. It is 0 unless the walls plainly show one, against the chance that the map is in place."""
    usual, step = priors.map_shift * district.sigma, _STEP * district.sigma
    axis = step * np.arange(-(count := round(_FARTHEST * usual / step)), count + 1)
    shifts, logs = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2), np.zeros(len(axis) ** 2)
    starts, spans = district.ends[:, 0], np.diff(district.ends, axis=1)[:, 0]
    sizes = length(spans)
    tangents, missing = spans / sizes[:, None], priors.unmapped / (1 + priors.unmapped)
    for wall, ends in zip(walls, walls.ends, strict=True):
        half, offsets = math.dist(*ends) / 2, ends.mean(axis=0) - starts
        tangent, sigma = (ends[1] - ends[0]) / (2 * half), math.hypot(wall.sigma_m, district.sigma)
        turns = np.arctan2(dot(left_of(tangents), tangent), dot(tangents, tangent))
        near = np.abs(turns) < _PARALLEL * np.hypot(math.radians(wall.sigma_deg), district.walls["turn"])
        near &= (np.abs(dot(left_of(tangents), offsets)) < axis[-1]) & (length(offsets) < sizes + 2 * axis[-1])
        densities = np.zeros(len(shifts))
        for k in np.flatnonzero(near):
            along, across = ((offsets[k] - shifts) @ each for each in (tangents[k], left_of(tangents[k])))
            beside = (-sigma < along) & (along < sizes[k] + sigma)
            densities += beside * np.exp(-0.5 * (across / sigma) ** 2) / sigma
        if densities.any():  # Against a wall that meets one of the map's by chance.
            logs += np.log(missing + (1 - missing) * densities / densities.mean())
    # A Cauchy prior, since a map that is off may be far off.
    prior = (1 + (length(shifts) / usual) ** 2) ** -1.5
    likelihoods = np.exp(logs - logs.max())
    weights, in_place = priors.map_exception * prior / prior.sum() * likelihoods, likelihoods[len(shifts) // 2]
    near = length(shifts - shifts[weights.argmax()]) < usual
    if weights[near].sum() <= math.exp(SHOWN) * (weights[~near].sum() + in_place):
        return 0.0, 0.0
    east, north = np.average(shifts[near], axis=0, weights=weights[near]).tolist()
    return east, north
