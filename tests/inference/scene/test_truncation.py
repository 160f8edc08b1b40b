import numpy as np
import pytest

from nlosloc.inference.scene.sampling.sampler import Sample
from nlosloc.inference.scene.sampling.truncation import truncated


def with_a_heavy_draw_at(point):
    points, weights = np.random.default_rng(0).standard_normal((10_000, 3)), np.full(10_000, 0.5 / 9999)
    points[0], weights[0] = point, 0.5
    return Sample(
        points,
        np.zeros(10_000),
        np.arange(10_000),
        np.empty((10_000, 0)),
        weights,
        1 / (weights @ weights),
        0.0,
        10_000,
    )


def test_a_lucky_draw_among_the_others_is_capped():
    sample = truncated(with_a_heavy_draw_at((1, -1, 0)))
    assert sample.effective_size > 1000
    assert sample.weights @ sample.states == pytest.approx([0, 0, 0], abs=0.05)


def test_a_heavy_draw_elsewhere_may_be_a_peak_and_is_kept():
    assert truncated(with_a_heavy_draw_at((8, 0, 0))).weights[0] == 0.5
