"""How much a map speaks against places on the ground."""

import numpy as np

from nlosloc.models.compiled import compiled
from nlosloc.models.geometry import Floats, Records
from nlosloc.models.maps.bins import Bins
from nlosloc.models.maps.district import SOFT, District, deepest, step
from nlosloc.models.maps.streets import HELD_M


def outdoor_odds(district: District, points: Floats, indoors: float) -> Floats:
    """For each of (points, 2), against a place that is surely outdoors."""
    inside = _inside(district.buildings, district.walls, district.bins, points, SOFT * district.sigma)
    return 1 - (1 - indoors) * inside


@compiled
def _inside(buildings: Records, walls: Records, bins: Bins, points: Floats, blur: float) -> Floats:
    chances = np.empty(len(points))
    for n in range(len(points)):
        chances[n] = step(deepest(buildings, walls, bins, (points[n, 0], points[n, 1], HELD_M))[0] / blur)
    return chances
