"""The evidence is a density of the measurements, so priors can be compared by it. And the statuses."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scene_cases import EMITTER, NORTH, RING, SOUTH, WEST, columns, event_of, image

import nlosloc
from nlosloc import Priors
from nlosloc.inference.scene import locate
from nlosloc.inference.scene.infer import infer
from nlosloc.models.simulation.prior_events import draw_events
from nlosloc.models.site import Site

TRUE = Priors(clear=0.5)


def log_evidences(events, priors):
    return np.array([infer(event, Site(), priors, np.random.default_rng(0), 100).log_evidence for event in events])


@pytest.fixture(scope="module")
def own_events():
    events = [event for event, _ in draw_events(80, priors=TRUE)]
    return events, log_evidences(events, TRUE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrong",
    [{"clear": 1e4}, {"clear": 0.03}, {"reach": 3}, {"reach": 0.1}, {"gap": 0.15}, {"new_wall": 20}, {"direct": 0.5}],
    ids=str,
)
def test_the_true_prior_wins(own_events, wrong):
    events, true = own_events
    assert (true - log_evidences(events, replace(TRUE, **wrong))).sum() > 3


def test_a_prior_near_the_true_one_has_the_same_total(own_events):
    """Over the true prior's events, the ratio of another's evidence to its own has the mean 1."""
    events, true = own_events
    ratios = np.exp(log_evidences(events, replace(TRUE, clear=1.0)) - true)
    assert ratios.mean() == pytest.approx(1, abs=0.12)


def test_where_only_the_prior_places_the_emitter_the_fix_says_so():
    """Each sensor has a wall of its own, and all are parallel. Any emitter short of the nearest image fits as well."""
    images = [image((1, 70 + 3 * k)) for k in range(8)]
    fix = nlosloc.locate(event_of(columns(RING * (1, 0.4), images, time_sigma=0.5), path="bounce", walls_deg="0"))
    assert (fix.status, fix.reasons, fix.grounds[0].values) == ("weak", ("prior-decides",), {"degrees": 90})
    assert fix.cep90_m < math.dist((fix.x_m, fix.y_m), EMITTER) / 4


def test_a_wall_across_the_others_settles_it():
    images = [image(NORTH)] * 3 + [image(SOUTH)] * 2 + [image(WEST)] * 3
    assert nlosloc.locate(event_of(columns(RING, images), path="bounce")).reasons == ()


@pytest.mark.parametrize(("k", "ess", "reasons"), [(0.9, 60, ("heavy-tail",)), (0.5, 60, ()), (0.9, 400, ())])
def test_a_heavy_tail_of_weights_bears_on_the_status_if_draws_are_few(monkeypatch, k, ess, reasons):
    monkeypatch.setattr(
        locate, "infer", lambda *a, **named: replace(infer(*a, **named), pareto_k=k, effective_size=ess)
    )
    fix = nlosloc.locate(event_of(columns()))
    assert (fix.reasons, fix.diagnostics["pareto_k"]) == (reasons, k)
    assert fix.status == ("not-converged" if reasons else "ok")
