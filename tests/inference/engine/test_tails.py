import numpy as np
import pytest
from scipy import stats

from nlosloc.inference.arviz_bridge import arviz
from nlosloc.inference.engine.proposal import Pool
from nlosloc.inference.engine.sampler import Sample
from nlosloc.inference.engine.tails import pareto_k, truncated


def with_a_heavy_draw_at(point):
    points, weights = np.random.default_rng(0).standard_normal((10_000, 3)), np.full(10_000, 0.5 / 9999)
    points[0], weights[0] = point, 0.5
    return Sample(Pool.empty(10_000, 3, 0, 0)._replace(states=points), weights, 1 / (weights @ weights), 0.0, 10_000)


def test_a_lucky_draw_among_the_others_is_capped():
    sample = truncated(with_a_heavy_draw_at((1, -1, 0)))
    assert sample.effective_size > 1000
    assert sample.weights @ sample.pool.states == pytest.approx([0, 0, 0], abs=0.05)


def test_capping_leaves_the_noise_that_the_draws_share():
    sample = with_a_heavy_draw_at((1, -1, 0))
    shared = sample._replace(effective_size=1 / (1 / sample.effective_size + 1 / 50))
    assert truncated(shared).effective_size == pytest.approx(50, rel=0.03)


def test_a_heavy_draw_elsewhere_may_be_a_peak_and_is_kept():
    assert truncated(with_a_heavy_draw_at((8, 0, 0))).weights[0] == 0.5


@pytest.mark.parametrize("shape", [-0.5, 0.2, 0.9])
def test_pareto_k_finds_the_shape_of_the_tail(shape):
    found = [pareto_k(stats.genpareto.rvs(shape, size=4000, random_state=seed), 4000) for seed in range(20)]
    assert np.mean(found) == pytest.approx(shape, abs=0.08)


@pytest.mark.skipif(not hasattr(arviz, "psislw"), reason="ArviZ 1.x has it under another name")
def test_pareto_k_is_arvizs():
    logs = 2 * np.random.default_rng(0).standard_normal(1500)
    assert pareto_k(np.exp(logs), 1500) == pytest.approx(float(arviz.psislw(logs)[1]), abs=1e-6)
