"""How a site's learnt walls join an event's map."""

import math
from dataclasses import replace

import numpy as np

from nlosloc.models.geometry import Floats, Point, length, unit
from nlosloc.models.maps.district import BUILDING, FIRST_LEARNT, WALL, District, reach_for
from nlosloc.models.observations import Event
from nlosloc.models.site.walls import PAST_THE_LAST, SiteWalls, Wall


def learnt_wall(district: District, index: int) -> Wall | None:
    """That building, if it is one."""
    own = district.buildings[index]
    start, end = ((x, y) for x, y in district.ends[own["first"]].tolist())
    sizes = float(own["sigma"]), math.degrees(own["turn"]), float(own["height"])
    return Wall(start, end, *sizes, int(own["places"])) if own["places"] else None


def learnt_normals(district: District | None) -> Floats:
    """(walls, 2): each points away from the side that hears it."""
    if district is None:
        return np.empty((0, 2))
    own = district.walls[district.buildings["first"][district.buildings["places"] > 0]]
    return unit(np.arctan2(own["dx"], -own["dy"]))


def moved(district: District, shift: Point) -> District:
    """A map that is off as a whole, put right."""
    if not any(shift):
        return district
    buildings, walls = district.buildings.copy(), district.walls.copy()
    for records in (buildings, walls):
        records["x"], records["y"] = records["x"] + shift[0], records["y"] + shift[1]
    return replace(district, source=(district.source, shift), buildings=buildings, walls=walls)


def with_walls(mapped: District | None, learnt: SiteWalls, event: Event) -> District | None:
    """Each learnt wall is a line of the map, with errors of its own. The walls are in the event's metres."""
    if not learnt or (mapped and mapped.problem):
        return mapped
    (sigmas, turns, heights, places), ends = np.transpose([wall[2:] for wall in learnt]), learnt.ends
    if mapped is None:
        # A map's sigma also blurs its edges. These are only where echoes ran out, and sharp ones would draw fixes in.
        blur = float(np.median(np.maximum(PAST_THE_LAST * length(ends[:, 1] - ends[:, 0]) / places, sigmas)))
        mapped = District(None, blur, reach_for(event, sigmas.min()), np.empty(0, BUILDING), np.empty(0, WALL), ())
    count, buildings, walls = np.arange(len(learnt)), np.zeros(len(learnt), BUILDING), np.zeros(2 * len(learnt), WALL)
    buildings["x"], buildings["y"] = ends.mean(axis=1).T
    buildings["sigma"], buildings["turn"], buildings["height"] = sigmas, turns * math.radians(1), heights
    buildings["places"], buildings["number"] = places, FIRST_LEARNT + count
    buildings["first"], buildings["end"] = len(mapped.walls) + 2 * count, len(mapped.walls) + 2 * count + 2
    walls["x"], walls["y"] = ends.reshape(-1, 2).T
    walls["dx"], walls["dy"] = (ends[:, ::-1] - ends).reshape(-1, 2).T
    walls["absorbs"][1::2] = 1  # No event has heard its back, which is most likely indoors.
    for name, own in {"height": "height", "sigma": "sigma", "turn": "turn", "building": "number"}.items():
        walls[name] = buildings[own].repeat(2)
    return replace(
        mapped,
        source=(mapped.source, walls.tobytes()),
        buildings=np.concatenate([mapped.buildings, buildings], dtype=BUILDING),
        walls=np.concatenate([mapped.walls, walls]),
        names=(*mapped.names, *learnt.names),
    )
