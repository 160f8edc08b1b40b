"""Each reading against what all the others predict, and the prior's log density."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from own_scene import AREA, SCENE
from scene_cases import AS_STATED
from scipy import stats

import nlosloc
from nlosloc.inference.arviz_bridge import arviz as az

MODELS = {"posterior": nlosloc.scene_model, "quadrature": nlosloc.paper_model}
((LIKE, _),) = nlosloc.simulate(SCENE)


def pits(trials, method):
    return pd.concat(nlosloc.locate(event, method, area=AREA).loo_pit() for event, _ in trials)


def test_with_direct_paths_it_is_the_gaussian_of_the_studentized_residual():
    ((event, _),) = nlosloc.simulate(replace(SCENE, direct=1, aoa_sigma=0.5, tdoa_sigma=0.5))
    fix = nlosloc.locate(event, priors=nlosloc.Priors(**AS_STATED))
    rows = event.measurements
    dx, dy = (np.array([fix.x_m, fix.y_m]) - event.positions).T
    ranges, zeros = np.hypot(dx, dy), np.zeros(len(rows))
    slopes = np.vstack([np.c_[-dy / ranges**2, dx / ranges**2, zeros], np.c_[dx / ranges, dy / ranges, zeros - 1]])
    turns = (np.array([row.aoa for row in rows]) - np.arctan2(dy, dx) + math.pi) % math.tau - math.pi
    sigmas = np.r_[zeros + math.radians(0.5), 0.05, zeros[1:] + 0.5]
    white = slopes / sigmas[:, None]
    left = np.eye(len(white)) - white @ np.linalg.pinv(white)
    residuals = left @ (np.r_[turns, [row.arrival for row in rows] - ranges] / sigmas)
    expected = stats.norm.cdf(residuals / np.sqrt(np.diag(left)))
    expected[len(rows)] = np.nan
    assert fix.loo_pit().to_numpy().T.ravel() == pytest.approx(expected, abs=0.05, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("method", MODELS)
def test_it_is_flat_on_the_models_own_prior_and_not_with_three_times_the_noise(method):
    own = pits(MODELS[method](LIKE, area=AREA).draw_events(30), method)
    assert own.loc["S1", "arrival_m"].isna().all()
    assert own.drop("S1").notna().mean().min() > 0.85
    for name in ("aoa_deg", "arrival_m"):
        assert stats.kstest(own[name].dropna(), "uniform").pvalue > 0.01
    wrong = pits(nlosloc.simulate(replace(SCENE, noisier=3), 25), method).stack().dropna()
    assert stats.binomtest(int((abs(wrong - 0.5) > 0.4).sum()), len(wrong), 0.2, "greater").pvalue < 1e-3


@pytest.mark.parametrize("method", MODELS)
@pytest.mark.slow
def test_prior_sensitivity_finds_a_prior_that_pulls(method):
    usual = nlosloc.locate(LIKE, method, area=AREA)
    off = np.array([usual.x_m + usual.cep90_m, usual.y_m])

    def pulling(points):
        return -0.5 * np.square((points - off) / (usual.cep90_m / 3)).sum(axis=1)

    pulled = nlosloc.locate(LIKE, method, area=AREA, prior=pulling).to_arviz()
    if method == "posterior":
        places = np.column_stack([pulled.posterior[name][0] for name in ("x_m", "y_m")])
        assert np.ptp(pulled.log_prior["position"].values[0] - pulling(places)) < 1e-9
    low, high = (az.psens(data, component="prior", var_names=["x_m"]) for data in (usual.to_arviz(), pulled))
    assert low < 0.05 < high
