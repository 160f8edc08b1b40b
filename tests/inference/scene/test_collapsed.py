"""The collapsed form of the Pyro model against brute force, and the engine against it at a real size."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch
from pyro import poutine
from pyro.infer import MCMC, NUTS, SVI, TraceEnum_ELBO
from pyro.infer.autoguide import AutoMultivariateNormal
from scene_cases import columns, event_of
from scene_twin import engine_log_likelihoods
from scipy.special import logsumexp

import nlosloc
from nlosloc.models.area import Area
from nlosloc.models.pyro_state import isolated
from nlosloc.models.scene.partitions import over_partitions

AREA = (-150, -150, 150, 150)
STREETS = [event for event, _ in nlosloc.simulate("street", 3)]


def gaps(name, rows):
    return {name: np.where(np.isin(np.arange(8), rows), np.nan, columns()[name])}


CASES = {f"street {k}": event for k, event in enumerate(STREETS)} | {
    name: event_of(columns(), **changes)
    for name, changes in {
        "weights and known paths": {"walls_deg": "0*5|90|45", "path": ["bounce"] * 3 + [""] * 4 + ["los"]},
        "ranges of walls": {"walls_deg": "-5..5|85..95"},
        "sets that differ": {"walls_deg": ["0|90", "0*3|90|30"] * 4},
        "any wall": {"walls_deg": "any"},
        "linear arrays": {"array_axis_deg": [20, np.nan] * 4},
        "lone angles and times": gaps("aoa_deg", [1]) | gaps("toa_m", [3]),
        "heights": {"z_m": [3, 9, 6, 4] * 2, "elevation_deg": 0, "elevation_sigma_deg": 4},
    }.items()
}


def test_the_recursion_is_the_sum_over_every_sequence_of_choices():
    rng, whole, new_wall, total = np.random.default_rng(0), [1, 1, 1, 1, 0], 1.7, 0.0
    images, apart, reflected = rng.random(32), rng.random(5), rng.random(5)
    for choices in itertools.product(*(range(-1, row + 1) for row in range(5))):
        chance = 1.0
        for row, choice in enumerate(choices):
            crowds = [k for k, draws in zip(choices[:row], whole, strict=False) if k >= 0 and draws]
            weight = new_wall if choice == row else crowds.count(choice)
            chance *= apart[row] if choice < 0 else reflected[row] * weight / (new_wall + len(crowds))
        blocks = [sum(2**row for row in range(5) if choices[row] == k) for k in set(choices) - {-1}]
        total += chance * math.prod(images[blocks])
    given = (torch.tensor(each)[None] for each in (images, apart, reflected))
    found = over_partitions(*given, torch.tensor(whole).double(), torch.tensor([new_wall], dtype=torch.float64))
    assert found.item() == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_the_engine_has_its_likelihood_at_eight_rows(name):
    event, rng = CASES[name], np.random.default_rng(0)
    model = nlosloc.scene_model(event, area=AREA, collapsed=True)
    for _ in range(2):
        white = torch.tensor(rng.standard_normal(len(model.mean)))
        position, others = model.flat.onto(white[:2]), (model.mean + model.root @ white)[2:]
        exact = model.log_likelihoods(position, None, dict(zip(model.unknowns, others, strict=True))).numpy()
        exact = exact + model.belief.log_heard(position.numpy()[None], np.arange(len(exact)))
        state = [*position.tolist(), *others.tolist()]
        engine = [
            engine_log_likelihoods(event, Area(*AREA), model.priors, [state], k, 600)[0] for k in range(len(exact))
        ]
        priors = model.every.probability.log().numpy()
        assert logsumexp(priors + engine) == pytest.approx(logsumexp(priors + exact), abs=0.2)


def test_its_gradient_is_that_of_its_values():
    model = nlosloc.scene_model(STREETS[0], collapsed=True)

    def total(state):
        return model.log_likelihoods(state[:2], None, {"clock_m": state[2]}).logsumexp(0)

    state = torch.cat([model.initial_values["position"] + 1, model.mean[2:]]).requires_grad_()
    differences = [(total(state + step) - total(state - step)).item() / 0.2 for step in 0.1 * torch.eye(3).double()]
    assert torch.autograd.grad(total(state), state)[0].tolist() == pytest.approx(differences, abs=0.05)


def test_what_it_cannot_take_is_refused_with_the_cure():
    rows = STREETS[0].measurements
    eleven = replace(STREETS[0], measurements=rows + tuple(replace(row, sensor=f"T{row.x}") for row in rows[:3]))
    for event in (eleven, nlosloc.simulate("street-echoes")[0][0]):
        with pytest.raises(nlosloc.InputError, match=r"up to 10 rows.*to_arviz"):
            nlosloc.scene_model(event, collapsed=True)


@pytest.mark.slow
@pytest.mark.parametrize("event", [STREETS[1], nlosloc.simulate("open")[0][0]], ids=["street", "open"])
def test_nuts_and_svi_give_the_posterior_by_the_usual_recipe(event):
    fix, model = nlosloc.locate(event), nlosloc.scene_model(event, collapsed=True)
    with isolated(0):
        chain = MCMC(NUTS(model, init_strategy=model.init, step_size=0.5), 200, 30, disable_progbar=True)
        chain.run()
        guide = AutoMultivariateNormal(poutine.block(model, hide_fn=model.enumerated), init_loc_fn=model.init)
        svi = SVI(model, guide, pyro.optim.ClippedAdam({"lr": 0.05, "lrd": 0.98}), TraceEnum_ELBO(max_plate_nesting=1))
        for _ in range(150):
            svi.step()
        by_svi = guide.median()["position"].numpy()
    positions, deviations = chain.get_samples()["position"].numpy(), np.sqrt(np.diag(fix.cov_m2))
    for centre in (positions.mean(axis=0), by_svi):
        assert (np.abs(centre - (fix.x_m, fix.y_m)) < 0.4 * deviations).all()
    assert positions.std(axis=0) == pytest.approx(deviations, rel=0.3)
