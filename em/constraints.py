"""The set A that holds the position in the M-step."""

import math

import numpy as np

from nlosloc.em.maximize import REACH_IN_SIGMAS
from nlosloc.models.geometry import Floats, unit, wrap
from nlosloc.models.paper.problem import PaperProblem


def allowed_positions(problem: PaperProblem, reference_option: int) -> Floats:
    """The area, cut to the widest wedge that the reference's angle allows: a convex, anticlockwise polygon.

    Every node knows this set, so holding the position in it does not disturb consensus.
    """
    reference, option = problem.sensors[0], problem.options[0, reference_option]
    slant = 0.0 if option["direct"] else wrap(2 * (reference["aoa"] - option["wall"])) / 2
    opening = abs(slant) + reference["bound"] + REACH_IN_SIGMAS * math.hypot(reference["sigma"], reference["edge"])
    polygon = problem.area.corners
    if opening < math.pi / 2:  # Otherwise the ray may meet the wall head-on, and the wedge may open either way.
        for side in (-1, 1):
            polygon = clipped(polygon, unit(reference["aoa"] - slant + side * (opening - math.pi / 2)))
    return polygon if len(polygon) >= 3 else problem.area.corners


def clipped(polygon: Floats, inward: Floats) -> Floats:
    """The part of a convex polygon where inward·q ≥ 0."""
    depths = polygon @ inward
    kept = []
    for corner, (point, depth) in enumerate(zip(polygon, depths, strict=True)):
        if depth * depths[corner - 1] < 0:
            kept.append(point + (polygon[corner - 1] - point) * depth / (depth - depths[corner - 1]))
        if depth >= 0:
            kept.append(point)
    return np.array(kept).reshape(-1, 2)
