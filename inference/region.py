"""Highest-density regions and separate modes of a posterior in the plane."""

import math
from typing import Any

import contourpy
import numpy as np
from numpy.typing import ArrayLike

from nlosloc.inference.density import Mixture, log_density
from nlosloc.models.area import Area
from nlosloc.models.fix import Estimate, Mode, Region
from nlosloc.models.geometry import Floats, Ints, length, unit

_MOST_KNOTS = 80
_CIRCLE = unit(np.arange(65) % 64 * math.tau / 64)
_VALLEY = 2.5
"""Two peaks are separate places if the log density between them dips by this much."""


def ellipse(centre: Floats, covariance: Floats, deviations: float, level: float) -> Region:
    shape = deviations * np.linalg.cholesky(covariance + 1e-14 * covariance.trace() * np.eye(2))
    return Region(level, ((centre + _CIRCLE @ shape.T,),), math.pi * float(shape[0, 0] * shape[1, 1]))


def trace_region(mixture: Mixture, threshold: float, level: float, area: Area, origin: Floats) -> Region:
    """Outline the density above the threshold, on a grid that is fine where the components are."""
    if len(mixture.weights) == 1:
        squared = 2 * (log_density(mixture, mixture.means)[0] - threshold)
        whole = ellipse(origin + mixture.means[0], mixture.covariances[0], math.sqrt(max(squared, 1e-6)), level)
        if area.contains(whole.polygons[0][0]).all():
            return whole
    _, axes = np.linalg.eigh(np.tensordot(mixture.weights, mixture.covariances, 1))
    axes[:, 1] *= np.sign(np.linalg.det(axes))
    means, covariances = mixture.means @ axes, axes.T @ mixture.covariances @ axes
    determinants = np.linalg.det(covariances)
    heights = np.log(len(means) * mixture.weights / (2 * np.pi * np.sqrt(determinants))) - threshold
    shown = heights >= min(heights.max(), 0)
    reaches = np.sqrt(2 * heights[shown].clip(min=0)) + 0.1
    variances = np.diagonal(covariances, axis1=1, axis2=2)[shown]
    slants = np.sqrt(variances.prod(axis=1) / determinants[shown])
    us, vs = (_knots(means[shown, k], reaches * np.sqrt(variances[:, k]), slants) for k in range(2))
    grid = np.stack(np.meshgrid(us, vs), axis=-1).reshape(-1, 2) @ axes.T
    field = log_density(mixture, grid).reshape(len(vs), len(us))
    outlines = contourpy.contour_generator(us, vs, field, fill_type="OuterOffset").filled(threshold, np.inf)
    polygons, size = [], 0.0
    for points, offsets in zip(*outlines, strict=True):
        rings = np.split(np.clip(np.asarray(points) @ axes.T + origin, area.low, area.high), np.asarray(offsets)[1:-1])
        sizes = [_signed_area(ring) for ring in rings]
        if sizes[0] > 0:
            polygons.append(tuple(ring for ring, enclosed in zip(rings, sizes, strict=True) if enclosed))
            size += sum(sizes)
    return Region(level, tuple(polygons), size)


def clipped(region: Region, outline: Any) -> Region:
    """Its part within these Shapely polygons."""
    import shapely

    whole = shapely.make_valid(shapely.MultiPolygon([(outer, holes) for outer, *holes in region.polygons]))
    parts = [each for each in shapely.get_parts(shapely.orient_polygons(whole & outline)) if each.area]
    polygons = tuple(tuple(map(shapely.get_coordinates, shapely.get_rings(part))) for part in parts)
    return Region(region.level, polygons, sum(part.area for part in parts))


def near_edge(points: Floats, outline: Any, margin: float) -> bool:
    import shapely

    return not shapely.contains_xy(outline.buffer(-margin), *points.T).all()


def holds(fix: Estimate, point: ArrayLike) -> bool:
    """Whether the point is in the fix's region. A fix with no region holds nothing."""
    import shapely

    polygons = fix.region.polygons if fix.region else ()
    return any(shapely.Polygon(outer, holes).contains(shapely.Point(np.asarray(point))) for outer, *holes in polygons)


def _knots(centres: Floats, reaches: Floats, slants: Floats) -> Floats:
    counts = np.clip(12 * slants, 32 / len(centres), 64).astype(int)
    owners = np.repeat(np.arange(len(counts)), counts)
    steps = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    knots = np.unique(centres[owners] + reaches[owners] * (2 * steps / (counts[owners] - 1) - 1))
    return np.asarray(knots[np.linspace(0, len(knots) - 1, min(len(knots), _MOST_KNOTS)).round().astype(int)])


def _signed_area(ring: Floats) -> float:
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def mode_leaders(mixture: Mixture) -> Ints:
    """For each component, the highest of its mode: a group of them with no deep valley between."""
    means, steps = mixture.means, np.linspace(0, 1, 13)[:, None]
    ridges = means[:, None, None] + steps * (means[None, :, None] - means[:, None, None])
    heights = log_density(mixture, ridges.reshape(-1, 2)).reshape(ridges.shape[:3])
    peaks, saddles, gaps = heights[:, 0, 0], heights.min(axis=2), length(means[:, None] - means)
    # Each component joins a higher one, so a low bridge cannot tie two peaks together: the one over the highest saddle.
    leaders = np.arange(len(means))
    order = np.argsort(-peaks)
    for rank, k in enumerate(order[1:], start=1):
        higher = order[:rank]
        best = higher[np.lexsort((gaps[k, higher], -saddles[k, higher]))[0]]
        if saddles[k, best] > peaks[k] - _VALLEY:
            leaders[k] = leaders[best]
    return leaders


def find_modes(mixture: Mixture, origin: Floats) -> tuple[Mode, ...]:
    """Likeliest first."""
    places = mixture.means + origin
    masses = np.bincount(mode_leaders(mixture), mixture.weights) if len(places) > 1 else np.ones(1)
    ranked = [k for k in np.argsort(-masses) if masses[k] > 0]
    return tuple(Mode(float(places[k, 0]), float(places[k, 1]), min(float(masses[k]), 1.0)) for k in ranked)
