"""How much a map speaks against places on the ground."""

import numpy as np

from nlosloc.models.compiled import compiled
from nlosloc.models.geometry import Floats, Records
from nlosloc.models.maps.bins import Bins
from nlosloc.models.maps.district import SOFT, District, deepest, step
from nlosloc.models.maps.streets import HELD_M, Streets
from nlosloc.models.position import PositionPrior

_PRIOR_DRAWS = 500


def mean_outdoor_odds(streets: Streets, prior: PositionPrior) -> float:
    """The prior's mean of the odds of a place, at an unknown height's centre: what turns those odds into a density."""
    district, height, points = (
        streets.district,
        streets.layout.height,
        prior.sample(np.random.default_rng(0), _PRIOR_DRAWS),
    )
    above = streets.lift + (height.centre if height else 0.0)
    inside = _inside(streets.others_buildings(), district.walls, district.bins, points, above, SOFT * district.sigma)
    share = np.average(inside, weights=prior.heard(points))
    return float(max(1 - (1 - streets.priors.indoors) * share, 1 / _PRIOR_DRAWS))


def outdoor_odds(district: District, points: Floats, indoors: float) -> Floats:
    """For each of (points, 2), against a place that is surely outdoors."""
    inside = _inside(district.buildings, district.walls, district.bins, points, HELD_M, SOFT * district.sigma)
    return 1 - (1 - indoors) * inside


@compiled
def _inside(buildings: Records, walls: Records, bins: Bins, points: Floats, height: float, blur: float) -> Floats:
    chances = np.empty(len(points))
    for n in range(len(points)):
        chances[n] = step(deepest(buildings, walls, bins, (points[n, 0], points[n, 1], height))[0] / blur)
    return chances
