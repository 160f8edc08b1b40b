"""Pyro's own NUTS and SVI on the models that we export, and the ways to extend them."""

import math
from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from paper_cases import AREA, LAYOUT, hard_cases, mirrored, problem_of, walls, with_rows
from pyro import poutine
from pyro.infer import MCMC, NUTS, SVI, TraceEnum_ELBO
from pyro.infer.autoguide import AutoDelta, AutoMultivariateNormal, AutoNormal, init_to_value
from scipy.special import logsumexp

import nlosloc
from nlosloc.comparisons.validation.compare import against_quadrature
from nlosloc.inference.paper.nuts.plan import make_plan
from nlosloc.inference.paper.quadrature.cells import exactly, integrate
from nlosloc.models.paper.collapsed import CollapsedModel
from nlosloc.models.paper.pyro_model import PaperModel
from nlosloc.models.pyro_state import isolated

CASES = hard_cases() | {
    "head-on": mirrored([((14, -20), 0, -60), *LAYOUT[1:]], degrees=3, metres=8, seed=1),
    "a grazing reference": mirrored([((-90, -5), 0, 0), *LAYOUT[1:]], degrees=3, metres=4, seed=2),
    "no times": with_rows(mirrored([LAYOUT[0], ((20, 70), None, 0), ((75, -20), None, 0)], degrees=3), arrival=None),
}
ZERO = torch.zeros((), dtype=torch.float64)


@pytest.fixture(autouse=True)
def _seeded():
    with isolated(0):
        yield


def log_joint(model, values, **keywords):
    given = poutine.condition(model, data=values)
    return -TraceEnum_ELBO(max_plate_nesting=2).loss(given, lambda **_: None, **keywords)


def fitted(model, hide, init, steps, guide=AutoMultivariateNormal, rate=0.05):
    guide = guide(poutine.block(model, hide_fn=hide), init_loc_fn=init)
    adam = pyro.optim.ClippedAdam({"lr": rate, "lrd": 0.1 ** (1 / steps)})
    svi = SVI(model, guide, adam, TraceEnum_ELBO(max_plate_nesting=2))
    for _ in range(steps):
        svi.step()
    return guide


@pytest.mark.slow
@pytest.mark.parametrize("event", CASES.values(), ids=CASES)
def test_the_collapsed_form_has_the_quadratures_density(event):
    problem, model = problem_of(event), nlosloc.collapsed_model(event, area=AREA)
    points, offsets = integrate(problem).draw(2, np.random.default_rng(0)), np.arange(-6, 6, 0.12)
    found = [
        logsumexp([log_joint(model, {"position": torch.tensor(point), "reference_offset": ZERO + z}) for z in offsets])
        for point in points + problem.origin
    ]
    expected = exactly(problem, 4.0, points)
    assert np.add(found, math.log(0.12 * 300**2)) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("collapsed", [False, True])
def test_the_keywords_do_what_changing_the_rows_would(collapsed):
    event = CASES["uniform noise"]
    rows = [
        replace(row, aoa=row.aoa - 0.02, aoa_bound=1.5 * row.aoa_bound, arrival_sigma=2 * row.arrival_sigma)
        for row in event.measurements
    ]
    problem = problem_of(replace(event, measurements=tuple(rows)))
    problem.sensors["edge"] = problem_of(event).sensors["edge"]
    model, other = nlosloc.paper_model(event, area=AREA), PaperModel(problem)
    if collapsed:
        centres = [make_plan(integrate(problem_of(event)), 1, np.random.default_rng(0)).centre]
        model, other = CollapsedModel([problem_of(event)], centres), CollapsedModel([problem], centres)
    changed = log_joint(model, model.initial_values, compass=ZERO + 0.02, angle_noise=ZERO + 1.5, time_noise=2.0)
    assert changed == pytest.approx(log_joint(other, model.initial_values))
    assert abs(changed - log_joint(model, model.initial_values)) > 1


def test_a_plate_over_unlike_events_adds_their_densities():
    events = list(CASES.values())
    model, singles = nlosloc.collapsed_model(events, area=AREA), [nlosloc.collapsed_model(e, area=AREA) for e in events]
    biases = torch.linspace(-0.02, 0.02, len(events), dtype=torch.float64)

    def off_centre(each):
        return {name: value + 0.5 for name, value in each.initial_values.items()}

    apart = [
        log_joint(each, off_centre(each), compass=bias, time_noise=2.0)
        for each, bias in zip(singles, biases, strict=True)
    ]
    assert log_joint(model, off_centre(model), compass=biases[:, None], time_noise=2.0) == pytest.approx(sum(apart))


@pytest.mark.parametrize(
    ("events", "words"), [([], "one or more"), ([mirrored(), mirrored(LAYOUT[:1])], "event mirrored: Too few")]
)
def test_a_list_with_no_model_is_refused(events, words):
    with pytest.raises(nlosloc.InputError, match=words):
        nlosloc.collapsed_model(events)


def test_the_collapsed_form_refuses_to_draw():
    with pytest.raises(nlosloc.InputError, match="only conditions"):
        nlosloc.collapsed_model(mirrored())(observed=False)


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 1])
def test_the_recipe_for_svi_finds_the_posterior(index):
    event = nlosloc.simulate("paper", 2)[index][0]
    model = nlosloc.collapsed_model(event, area=AREA)
    guide = fitted(model, model.enumerated, model.init, 500)
    draws = np.array([guide()["position"].detach().numpy() for _ in range(500)])
    found = against_quadrature(draws, integrate(problem_of(event)))
    assert found["nuts_shift"] < 0.5
    assert 0.5 < found["nuts_spread"] < 1.3


def test_svi_on_the_form_with_angles_stays_at_the_optimum_that_it_is_given():
    event = nlosloc.simulate("paper")[0][0]
    model, em = nlosloc.paper_model(event, area=AREA), nlosloc.locate(event, "em", area=AREA)
    guide = fitted(model, model.enumerated, model.init, 50, AutoDelta, 0.002)
    assert math.dist(guide()["position"].tolist(), (em.x_m, em.y_m)) < 1


def test_svi_on_the_scene_model_begins_in_its_posterior():
    event = mirrored([((-60, 10), None, 0), ((20, 70), None, 0), LAYOUT[2]], seed=0)
    model, fix = nlosloc.scene_model(event, area=AREA), nlosloc.locate(event, area=AREA)
    guide = AutoDelta(poutine.block(model, hide_fn=model.enumerated), init_loc_fn=model.init)
    svi = SVI(model, guide, pyro.optim.Adam({"lr": 0.002}), TraceEnum_ELBO(max_plate_nesting=2))
    for _ in range(10):
        svi.step()
    found = guide()
    assert math.dist(found["position"].flatten().tolist(), (fix.x_m, fix.y_m)) < 1

    def loss(shift):
        moved = init_to_value(values=found | {"position": found["position"].detach() + torch.tensor(shift)})
        with isolated(0):
            other = AutoDelta(poutine.block(model, hide_fn=model.enumerated), init_loc_fn=moved)
            return TraceEnum_ELBO(max_plate_nesting=2).loss(model, other)

    steps = 3 * fix.cep90_m * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    assert min(map(loss, steps)) > loss(np.zeros(2)) + 5


@pytest.mark.slow
def test_the_recipe_for_nuts_finds_the_posterior():
    event = CASES["unknown paths"]
    model = nlosloc.collapsed_model(event, area=AREA)
    mcmc = MCMC(NUTS(model, init_strategy=model.init), num_samples=300, warmup_steps=100, disable_progbar=True)
    mcmc.run()
    found = against_quadrature(mcmc.get_samples()["position"].numpy(), integrate(problem_of(event)))
    assert found["nuts_shift"] < 0.25
    assert found["nuts_spread"] == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_a_plate_over_events_learns_a_shared_compass_bias_and_the_real_noise():
    def misread(seed):
        layout = [*LAYOUT[:3], ((-30, -45), None, 0), ((60, 40), None, 0)]
        rows = mirrored(layout, degrees=1, metres=6, seed=seed, walls=walls(0, 90, 135)).measurements
        return tuple(replace(row, aoa=row.aoa + math.radians(3), arrival_sigma=row.arrival_sigma / 3) for row in rows)

    model = nlosloc.collapsed_model([nlosloc.Event("e", misread(seed)) for seed in range(20)], area=AREA)

    def survey():
        compass = pyro.sample("compass", dist.Normal(ZERO, 5.0)).deg2rad()
        model(compass=compass, time_noise=pyro.sample("noise", dist.LogNormal(ZERO, 1.0)))

    found = fitted(survey, model.enumerated, model.init, 400, AutoNormal, 0.15).median()
    assert float(found["compass"]) == pytest.approx(3, abs=1)
    assert float(found["noise"]) == pytest.approx(3, rel=0.35)
