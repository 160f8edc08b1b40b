"""Regions and modes of densities whose answers are known."""

import math

import numpy as np
import pytest
from scene_cases import columns, event_of, holds

from nlosloc.inference.density import Mixture, as_one_gaussian, spread_evenly
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.region import find_modes
from nlosloc.inference.summary import summarize
from nlosloc.models.area import Area

ROWS, AREA = event_of(columns()).measurements, Area(-500, -500, 500, 500)


def summary(points, level=0.9):
    return summarize(Posterior(points, np.full(len(points), 1 / len(points)), len(points), AREA), ROWS, level)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_a_gaussians_region_has_the_area_of_its_ellipse(level):
    covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    fix = summary(np.random.default_rng(0).multivariate_normal([10, -5], covariance, 8000), level)
    assert fix.region.area_m2 == pytest.approx(
        -math.tau * math.log(1 - level) * np.linalg.det(covariance) ** 0.5, rel=0.1
    )
    assert (fix.x_m, fix.y_m) == pytest.approx((10, -5), abs=0.1)
    assert len(fix.modes) == 1


def test_two_places_of_very_different_widths_are_both_kept():
    rng = np.random.default_rng(0)
    fix = summary(np.r_[rng.normal(0, 5, (700, 2)), rng.normal(100, 0.05, (300, 2))])
    assert fix.status == "ambiguous"
    assert [mode.probability for mode in fix.modes] == pytest.approx([0.7, 0.3], abs=0.02)
    assert [holds(fix, (c, c)) for c in (0, 50, 100)] == [True, False, True]


def test_the_skirt_of_a_lower_peak_counts_for_that_peak():
    """The skirt is so low that no valley parts it from the higher peak either."""
    weights, means, deviations = [0.55, 0.25, 0.2], [(30, 0), (-10, 0), (-25, 0)], np.array([3, 5, 30])
    mixture = Mixture(np.array(weights), np.array(means, float), deviations[:, None, None] ** 2 * np.eye(2))
    assert [(mode.x_m, mode.probability) for mode in find_modes(mixture, np.zeros(2))] == [(30, 0.55), (-10, 0.45)]


def test_a_ring_has_a_hole():
    rng = np.random.default_rng(0)
    ring = rng.normal(30, 2, 4000) * np.exp(1j * rng.uniform(0, math.tau, 4000))
    fix = summary(np.column_stack([ring.real, ring.imag]))
    assert not holds(fix, (0, 0))
    assert np.mean([holds(fix, (z.real, z.imag)) for z in ring[:300]]) == pytest.approx(0.9, abs=0.05)


def test_one_draw_still_has_a_region():
    assert holds(summary(np.array([[3.0, 4.0]])), (3, 4))


def test_a_lone_draw_far_out_is_no_island_of_the_region():
    points = np.r_[np.random.default_rng(0).normal(0, 1, (399, 2)), [[400, 300]]]
    fix = summary(points)
    assert len(fix.region.polygons) == 1
    assert np.trace(fix.cov_m2) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(
    ("bend", "is_one"),
    [
        (lambda x, y: (x, y), True),
        (lambda x, y: (50 * x, 49 * x + y), True),
        (lambda x, y: (x, y + x * x / 2), False),
        (lambda x, y: (x + 4 * np.sign(y), y), False),
        (lambda x, y: (x + 30 * (y > 1.7), y), False),
        (lambda x, y: (x / np.hypot(x, y), y / np.hypot(x, y)), False),
    ],
    ids=["round", "long", "bent", "two", "a far twentieth", "a ring"],
)
def test_only_draws_that_lie_in_ellipses_get_one(bend, is_one):
    points = np.column_stack(bend(*np.random.default_rng(0).standard_normal((2, 600))))
    assert (as_one_gaussian(points, np.full(600, 1 / 600), 600, 1e-6) is not None) == is_one


def test_draws_that_are_spread_evenly_keep_each_quadrants_mass_far_better_than_chance():
    misses = []
    for rng in map(np.random.default_rng, range(20)):
        points, weights = rng.standard_normal((3000, 2)), rng.random(3000)
        inside = (points > rng.uniform(-0.5, 0.5, 2)).all(axis=1)
        chosen = spread_evenly(points, weights, 400, rng.random())
        misses.append(inside[chosen].mean() - weights @ inside / weights.sum())
    assert np.sqrt(np.mean(np.square(misses))) < np.sqrt(0.25 * 0.75 / 400) / 3
