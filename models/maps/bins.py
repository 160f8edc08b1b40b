"""A square grid that lists, for each cell, the convex shapes that may touch it."""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.compiled import compilable, compiled
from nlosloc.models.geometry import Floats, Ints


class Grid(NamedTuple):
    x: float
    y: float
    """Its lowest corner."""
    cell: float
    side: int
    """Of cells along each side."""


class Bins(NamedTuple):
    grid: Grid
    starts: Ints
    """Cell k holds items[starts[k]:starts[k + 1]], in rising order."""
    items: Ints


def binned(boxes: Floats, count: int, planes: Floats | None = None) -> Bins:
    """A shape is its box (x, y low; x, y high), cut by its (planes, 3): a x + b y + c ≥ 0."""
    low, high = (boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)) if len(boxes) else np.zeros((2, 2))
    cell = float((high - low).max() * (1 + 1e-6) + 1e-6) / count
    grid = Grid(float(low[0]) - 1e-7 * cell, float(low[1]) - 1e-7 * cell, cell, count)
    planes = np.empty((len(boxes), 0, 3)) if planes is None else planes
    return Bins(grid, *_fill(grid, np.ascontiguousarray(boxes), np.ascontiguousarray(planes)))


@compilable
def cell_at(grid: Grid, x: float, y: float) -> int:
    """−1 outside the grid."""
    across, up = (x - grid.x) / grid.cell, (y - grid.y) / grid.cell
    return int(up) * grid.side + int(across) if 0 <= across < grid.side and 0 <= up < grid.side else -1


@compilable
def _span(grid: Grid, box: Floats, planes: Floats, line: int) -> tuple[int, int]:
    """The first cell of this line of the grid that the shape may touch, and one past the last."""
    low, high, bottom = box[0], box[2], grid.y + line * grid.cell
    for k in range(len(planes)):
        a, most = planes[k, 0], planes[k, 2] + planes[k, 1] * (bottom + grid.cell * (planes[k, 1] > 0))
        if a > 1e-9:
            low = max(low, -most / a)
        elif a < -1e-9:
            high = min(high, -most / a)
    if low > high:
        return 0, 0
    first, last = math.floor((low - grid.x) / grid.cell), math.floor((high - grid.x) / grid.cell)
    return line * grid.side + max(first, 0), line * grid.side + min(last + 1, grid.side)


@compiled
def _fill(grid: Grid, boxes: Floats, planes: Floats) -> tuple[Ints, Ints]:
    """A counting sort: one pass to size the cells, and one to fill them."""
    starts, items = np.zeros(grid.side**2 + 2, np.int64), np.zeros(0, np.int64)
    for filling in (False, True):
        for shape in range(len(boxes)):
            first, last = int((boxes[shape, 1] - grid.y) / grid.cell), int((boxes[shape, 3] - grid.y) / grid.cell)
            for line in range(first, min(last + 1, grid.side)):
                start, end = _span(grid, boxes[shape], planes[shape], line)
                for cell in range(start, end):
                    if filling:
                        items[starts[cell + 1]] = shape
                    starts[cell + 2 - filling] += 1
        if not filling:
            for cell in range(2, len(starts)):
                starts[cell] += starts[cell - 1]
            items = np.zeros(starts[-1], np.int64)
    return starts[:-1], items
