"""The sampler on a target that is no scene: two Gaussians under two conditions, with known masses."""

import math

import numpy as np
import pytest
from scipy import stats

from nlosloc.inference.engine.proposal import FREEDOM, quasi_random
from nlosloc.inference.engine.sampler import sample_posterior
from nlosloc.inference.engine.target import Family

CENTRES, WIDTHS, MASSES = np.array([[0.0, 0.0, 5.0], [40.0, -10.0, 0.0]]), np.array([1.0, 0.01]), np.array([6.0, 2.0])


class TwoPeaks:
    size, choices, normals, noisy = 3, 0, 0, False
    log_priors, plain, families = np.log([0.5, 0.5]), np.zeros(2, bool), (Family(np.arange(2), 20),)

    def weigh(self, pool):
        own = pool.conditions
        pool.log_targets[:] = np.log(MASSES[own]) + stats.norm.logpdf(pool.states, CENTRES[own], WIDTHS[own, None]).sum(
            1
        )

    def climb(self, found, how, rng):
        """Too narrow and off its peak, as a real search may be."""
        own = found.conditions
        found.centres[:], found.log_masses[:] = CENTRES[own] + 0.5 * WIDTHS[own, None], 0.0
        found.factors[:] = np.eye(3) * 1.3 / WIDTHS[own, None, None]

    def carried(self, states, old, new):
        return states


def test_it_finds_the_evidence_and_each_peaks_share():
    sample = sample_posterior(TwoPeaks(), np.random.default_rng(0), enough=3000)
    assert sample.effective_size >= 3000
    assert sample.log_evidence == pytest.approx(math.log(8), abs=0.05)
    assert sample.weights @ sample.pool.states == pytest.approx(MASSES @ CENTRES / 8, abs=0.8)


@pytest.mark.parametrize("size", [2, 3, 7])
def test_quasi_random_draws_are_student_t_and_even_in_the_position(size):
    rng = np.random.default_rng(size)
    factor = np.tril(rng.standard_normal((size, size))) + 3 * np.eye(size)
    firsts = np.array([quasi_random(1, factor, rng)[0] for _ in range(1000)])
    assert stats.kstest(np.square(firsts).mean(axis=1), stats.f(size, FREEDOM).cdf).pvalue > 0.001
    assert min(stats.kstest(column, stats.t(FREEDOM).cdf).pvalue for column in firsts.T) > 0.001
    plane = np.linalg.qr(np.linalg.inv(factor)[:, :2])[0]
    squares = np.square(quasi_random(2000, factor, rng) @ plane).mean(axis=1)
    assert stats.kstest(squares, stats.f(2, FREEDOM).cdf).statistic < 0.003  # Random draws give about 0.02.
