"""The first wall that a ray meets."""

import math

import numpy as np

from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats, Record, Records
from nlosloc.models.maps.bins import Bins, binned

Ray = tuple[float, float, float, float]
"""x, y, and a unit direction."""


def wall_bins(walls: Records) -> Bins:
    x, y, dx, dy = (walls[name] for name in ("x", "y", "dx", "dy"))
    boxes = np.column_stack([x + dx.clip(max=0), y + dy.clip(max=0), x + dx.clip(min=0), y + dy.clip(min=0)])
    line: Floats = np.column_stack([dy, -dx, dx * y - dy * x]) / np.hypot(dx, dy)[:, None]
    planes = np.stack([line, -line], axis=1) + np.array([0.0, 0.0, 1e-6])
    return binned(boxes, math.ceil(math.sqrt(len(walls)) + 1), planes)


@compilable
def distance_to(wall: Record, ray: Ray) -> float:
    """Along the ray, to the wall's line."""
    x, y, ux, uy = ray
    return float(((wall.x - x) * wall.dy - (wall.y - y) * wall.dx) / (ux * wall.dy - uy * wall.dx))


@compilable
def cast(walls: Records, bins: Bins, ray: Ray, start: float, end: float, within: int) -> int:
    """The first wall that faces the ray between these distances, or −1. Those of the building `within` face both ways.

    Back faces are passed over, so buildings may overlap or share walls. The cells are walked in the ray's order.
    """
    (x, y, ux, uy), grid, found = ray, bins.grid, -1
    width, enter, leave, nearest = grid.cell * grid.side, start, end, end
    for origin, direction in ((x - grid.x, ux), (y - grid.y, uy)):
        first, second = -origin / (direction + 1e-300), (width - origin) / (direction + 1e-300)
        enter, leave = max(enter, min(first, second)), min(leave, max(first, second))
    if not enter < leave:
        return -1
    across = min(max(int((x + enter * ux - grid.x) / grid.cell), 0), grid.side - 1)
    up = min(max(int((y + enter * uy - grid.y) / grid.cell), 0), grid.side - 1)
    while 0 <= across < grid.side and 0 <= up < grid.side:
        for k in range(bins.starts[up * grid.side + across], bins.starts[up * grid.side + across + 1]):
            wall = walls[bins.items[k]]
            facing = wall.dx * uy - wall.dy * ux
            if facing > 0 or wall.building == within:
                along = ((wall.y - y) * ux - (wall.x - x) * uy) / facing
                distance = distance_to(wall, ray) if 0 <= along <= 1 else math.inf
                if start < distance < nearest:
                    found, nearest = bins.items[k], distance
        to_side = (grid.x + (across + (ux > 0)) * grid.cell - x) / ux if ux else math.inf
        to_top = (grid.y + (up + (uy > 0)) * grid.cell - y) / uy if uy else math.inf
        if min(to_side, to_top) >= nearest:
            break
        if to_side < to_top:
            across += 1 if ux > 0 else -1
        else:
            up += 1 if uy > 0 else -1
    return found
