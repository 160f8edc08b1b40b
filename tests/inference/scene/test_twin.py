"""The fast engine against its definition in Pyro, and its sampler against quadrature."""

import math

import numpy as np
import pyro
import pytest
import shapely
import torch
from pyro.infer import SVI, TraceEnum_ELBO, infer_discrete
from pyro.infer.autoguide import AutoDelta, init_to_value
from scene_cases import COURTYARD, EMITTER, NORTH, RING, WEST, columns, event_of, image, outline
from scene_twin import engine_log_likelihoods, twin_log_likelihood
from scipy import stats

import nlosloc
from nlosloc import Priors, Sampling
from nlosloc.inference.paper.pyro_state import isolated
from nlosloc.models.area import Area

AREA = Area(-200.0, -200.0, 200.0, 200.0)
NO_STRAYS = Priors(stray=0)
NAN = math.nan


def table(*images):
    return columns(RING[: len(images)], images, aoa_sigma=4, time_sigma=8, exact=True)


SHARED, APART = table(image(NORTH), image(NORTH)), table(EMITTER, image(WEST))
THREE = table(image(NORTH), image(NORTH), image(WEST))


def without(values, *rows):
    return [NAN if i in rows else value for i, value in enumerate(values)]


CASES = {
    "one wall for two": (SHARED, {}, Priors(), 48),
    "direct and bounce": (APART, {}, Priors(), 48),
    "a stray": (table(image(WEST), image(WEST, NORTH)), {}, Priors(), 64),
    "any wall": (SHARED, {"walls_deg": "any"}, Priors(), 48),
    "ranges that overlap": (SHARED, {"walls_deg": ["-20..5", "-8..30"]}, NO_STRAYS, 12),
    "sets with nothing in common": (SHARED, {"walls_deg": ["0", "20"]}, NO_STRAYS, 1),
    "three sensors": (THREE, {}, NO_STRAYS, 1),
    "known paths": (table(EMITTER, image(NORTH), image(WEST)), {"path": ["los", "bounce", "bounce"]}, Priors(), 1),
    "all direct": (table(EMITTER, EMITTER, EMITTER), {}, NO_STRAYS, 1),
    "uniform noise": (
        table(EMITTER, image(WEST), image(NORTH)),
        {"aoa_sigma_deg": None, "aoa_bound_deg": 7},
        NO_STRAYS,
        1,
    ),
    "noise on differences": (
        THREE,
        {"toa_m": None, "toa_sigma_m": None, "tdoa_m": THREE["toa_m"] - THREE["toa_m"][0], "tdoa_sigma_m": 30},
        NO_STRAYS,
        1,
    ),
    "a lone angle": (THREE, {"toa_m": without(THREE["toa_m"], 1)}, NO_STRAYS, 1),
    "a lone time": (THREE, {"aoa_deg": without(THREE["aoa_deg"], 2)}, NO_STRAYS, 1),
    "linear arrays": (THREE, {"array_axis_deg": [0, 90, NAN]}, NO_STRAYS, 1),
    "a faulty row": (THREE, {"toa_m": THREE["toa_m"] - [0, 0, 400]}, NO_STRAYS, 1),
}


@pytest.mark.parametrize("name", CASES)
def test_likelihood_is_the_twins(name):
    base, changes, priors, turns = CASES[name]
    event = event_of(base, **changes)
    point = (EMITTER[0] + 3, EMITTER[1] - 2, base["toa_m"][0] + 2)
    exact = twin_log_likelihood(event, AREA, priors, point, turns, gaps=60 if turns > 1 else 300)
    assert engine_log_likelihoods(event, AREA, priors, [point], 2000)[0] == pytest.approx(exact, abs=0.15)


def grid_posterior(log_likelihood, event, priors, half, clock, steps):
    """The position's posterior on a grid about the emitter, and the log evidence."""
    axes = [np.linspace(c - half, c + half, steps) for c in (*EMITTER, clock)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    model = nlosloc.scene_model(event, area=(*(EMITTER - half), *(EMITTER + half)), priors=priors)
    masses = np.exp(log_likelihood(points) + model.position_prior.log_prob(torch.tensor(points[:, :2])).numpy())
    evidence = masses.sum() * (2 * half / (steps - 1)) ** 3
    return points[::steps, :2], masses.reshape(-1, steps).sum(axis=1) / masses.sum(), math.log(evidence)


def assert_matches(event, priors, log_likelihood, half, clock, steps):
    places, masses, log_evidence = grid_posterior(log_likelihood, event, priors, half, clock, steps)
    fix = nlosloc.locate(event, area=(*(EMITTER - half), *(EMITTER + half)), priors=priors, sampling=Sampling(ess=4000))
    covariance = np.cov(places.T, aweights=masses, ddof=0)
    mean = [fix.draws.posterior[name].mean() for name in ("x_m", "y_m")]
    assert mean == pytest.approx(masses @ places, abs=0.08 * math.sqrt(covariance.max()))
    assert fix.cov_m2 == pytest.approx(covariance, abs=0.12 * covariance.max())
    assert fix.diagnostics["log_evidence"] == pytest.approx(log_evidence, abs=0.06)
    assert masses[shapely.contains_xy(outline(fix), *places.T)].sum() == pytest.approx(0.9, abs=0.025)


def test_posterior_in_plain_view_is_textbook_gaussian_errors():
    base = columns(RING[:4], [EMITTER] * 4, aoa_sigma=3, time_sigma=3)

    def log_likelihood(points):
        offsets = points[:, None, :2] - RING[:4]
        turns = np.angle((offsets @ [1, 1j]) / np.exp(1j * np.radians(base["aoa_deg"])))
        misses = np.hypot(*offsets.T).T - points[:, 2:] - (base["toa_m"] - base["toa_m"][0])
        return (stats.norm.logpdf(turns, 0, math.radians(3)) + stats.norm.logpdf(misses, 0, 3)).sum(axis=1)

    assert_matches(event_of(base, path="los"), Priors(rough=0, fault=0), log_likelihood, 14, base["toa_m"][0], 61)


def test_posterior_off_walls_is_its_likelihoods_quadrature():
    base = columns(RING[:5], COURTYARD[:5], aoa_sigma=2, time_sigma=4)
    event, priors = event_of(base, path="bounce"), Priors(fault=0, rough=0)

    def log_likelihood(points):
        return engine_log_likelihoods(event, AREA, priors, points, 2)

    assert_matches(event, priors, log_likelihood, 40, base["toa_m"][0], 55)


def test_users_can_fit_the_twin_and_recover_the_shared_wall():
    model = nlosloc.scene_model(event_of(THREE), priors=NO_STRAYS)
    continuous = ["position", "clock", "turn", "gap"]
    start = {"position": torch.tensor(EMITTER + 5), "clock": torch.tensor(THREE["toa_m"][0])}
    start |= {"turn": torch.zeros(3, 1).double(), "gap": torch.tensor([[1.1], [4.0], [1.2]]).double()}
    with isolated(0):
        guide = AutoDelta(pyro.poutine.block(model, expose=continuous), init_loc_fn=init_to_value(values=start))
        svi = SVI(model, guide, pyro.optim.Adam({"lr": 0.01}), TraceEnum_ELBO(max_plate_nesting=2))
        losses = [svi.step() for _ in range(60)]
        fitted = pyro.condition(model, guide.median())
        trace = pyro.poutine.trace(infer_discrete(fitted, first_available_dim=-3, temperature=0)).get_trace()
    assert losses[-1] < losses[0]
    assert [int(trace.nodes[f"path_{i}"]["value"]) for i in range(3)] == [2, 2, 4]
