"""The sampler on a target that is no scene: two Gaussians under two conditions, with known masses."""

import math

import numpy as np
import pytest
from scipy import stats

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
