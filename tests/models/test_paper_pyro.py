import math

import numpy as np
import pyro
import pytest
import torch
from paper_cases import (
    AREA,
    EMITTER,
    LAYOUT,
    each_hard_case,
    hard_cases,
    mirrored,
    plain_k,
    plain_path,
    plain_terms,
    plain_walls,
    points_near_truth,
    walls,
    with_rows,
)
from pyro import poutine
from pyro.infer import SVI, Predictive, TraceEnum_ELBO, infer_discrete
from pyro.infer.autoguide import AutoMultivariateNormal, init_to_value
from scipy import stats

import nlosloc
from nlosloc.models.distributions import AngleNoise
from nlosloc.models.pyro_state import isolated


@pytest.fixture(autouse=True)
def _seeded():
    with isolated(0):
        yield


def latents(point):
    return {"position": point[:2], "reference_angle": point[2], "angle": point[3:]}


def truth(event):
    return torch.tensor([*EMITTER, *(row.aoa for row in event.measurements)], dtype=torch.float64)


def twin(event, point):
    """The joint density, with every wall summed out by hand."""
    choices = plain_walls(event.measurements[0])
    terms = [math.log(prior) + plain_k(event, point[:2], point[2:], wall) for wall, prior in choices]
    return np.logaddexp.reduce(terms) - math.log(300 * 300)


@each_hard_case
def test_the_marginal_likelihood_and_its_gradient_match_a_twin(event):
    model = nlosloc.paper_model(event, area=AREA)
    for position, angles in points_near_truth(event, 4):
        point = np.concatenate([position, angles])
        leaf = torch.tensor(point, requires_grad=True)
        given = poutine.condition(model, data=latents(leaf))
        value = -TraceEnum_ELBO(max_plate_nesting=1).differentiable_loss(given, lambda: None)
        slopes = [(twin(event, point + h) - twin(event, point - h)) / 2e-7 for h in 1e-7 * np.eye(len(point))]
        assert value.item() == pytest.approx(twin(event, point), rel=1e-9)
        assert torch.autograd.grad(value, leaf)[0].numpy() == pytest.approx(slopes, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("parallel", [True, False])
@pytest.mark.parametrize("case", ["uniform noise", "unknown paths"])
def test_prior_draws_follow_the_story(case, parallel):
    event, count = hard_cases()[case], 400 if parallel else 100
    model = nlosloc.paper_model(event, area=AREA)
    drawn = Predictive(model, num_samples=count, parallel=parallel)(observed=False)
    positions = drawn["position"].reshape(count, 2).numpy()
    angles, chosen, aoas = (
        np.column_stack([drawn["reference_" + name].reshape(count), drawn[name].reshape(count, 4)])
        for name in ("angle", "wall", "aoa")
    )
    lengths, wedges = np.empty((2, count, 5))
    for n, i in np.ndindex(count, 5):
        row = event.measurements[i]
        lengths[n, i], wedges[n, i] = plain_path(row, positions[n], angles[n, i], plain_walls(row)[chosen[n, i]][0])
    row = event.measurements[1]
    time_errors = drawn["tdoa"].reshape(count, 4).numpy() - (lengths[:, 1:] - lengths[:, :1])
    angle_errors = (aoas - angles + math.pi) % math.tau - math.pi
    noise = (
        stats.uniform(-1.06 * row.aoa_bound, 2.12 * row.aoa_bound) if row.aoa_bound else stats.norm(0, row.aoa_sigma)
    )
    assert stats.kstest(time_errors.ravel() / row.arrival_sigma, "norm").pvalue > 0.001
    assert stats.kstest(angle_errors.ravel(), noise.cdf).pvalue > 0.001
    assert wedges.min() > -12
    assert np.mean(wedges == 0) > 0.9


def test_a_users_svi_finds_the_emitter_and_its_predictive_covers_the_data():
    event = mirrored(degrees=1, metres=4, seed=2, walls=walls(0, 90, 135))
    model, start = nlosloc.paper_model(event, area=AREA), truth(event)
    start[:2] += 15
    continuous = poutine.block(model, hide=["wall", "reference_wall"])
    guide = AutoMultivariateNormal(continuous, init_loc_fn=init_to_value(values=latents(start)), init_scale=0.01)
    svi = SVI(model, guide, pyro.optim.Adam({"lr": 0.005}), TraceEnum_ELBO(max_plate_nesting=1))
    for _ in range(200):
        svi.step()
    em = nlosloc.locate(event, "em", area=AREA)
    assert math.dist(guide.median()["position"].tolist(), (em.x_m, em.y_m)) < 3

    # The walls are summed out of the guide, so they are drawn given the data before new data are.
    replicas = []
    for _ in range(40):
        seen = infer_discrete(poutine.condition(model, data=guide()), first_available_dim=-2)
        sites = poutine.trace(seen).get_trace().nodes
        names = ("position", "angle", "wall", "reference_angle", "reference_wall")
        replicas.append({name: sites[name]["value"].detach() for name in names})
    posterior = {name: torch.stack([replica[name] for replica in replicas]) for name in names}
    tdoas = Predictive(model, posterior)(observed=False)["tdoa"].reshape(40, 4).numpy()
    measured = [row.arrival for row in event.measurements[1:]]
    assert np.all(np.abs(tdoas.mean(axis=0) - measured) < tdoas.std(axis=0))
    assert np.all((tdoas.std(axis=0) > 3) & (tdoas.std(axis=0) < 15))


def test_infer_discrete_recovers_the_walls():
    event = mirrored(walls=walls(0, 45, 90, 135))
    model = nlosloc.paper_model(event, area=AREA)
    best = infer_discrete(poutine.condition(model, data=latents(truth(event))), first_available_dim=-2, temperature=0)
    chosen = poutine.trace(best).get_trace().nodes["wall"]["value"]
    found = [model.walls_deg[name][k].item() for name, k in zip(event.sensors[1:], chosen, strict=True)]
    assert found == pytest.approx([wall for _, wall, _ in LAYOUT[1:]])


def test_infer_discrete_draws_walls_in_proportion_to_the_e_step():
    event = mirrored(metres=10, walls=walls(0, 87, 90, 92, 135))
    model, (reference, row, *_) = nlosloc.paper_model(event, area=AREA), event.measurements

    def many():
        with pyro.plate("draws", 2000, dim=-2), poutine.condition(data=latents(truth(event))):
            model()

    chosen = poutine.trace(infer_discrete(many, first_available_dim=-3)).get_trace().nodes["wall"]["value"][:, 0]
    terms = plain_terms(row, EMITTER, row.aoa, plain_path(reference, EMITTER, reference.aoa, 0.0)[0])
    expected = np.exp(terms - np.logaddexp.reduce(terms))
    assert expected.max() < 0.7
    assert np.bincount(chosen, minlength=5) / 2000 == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize(("bound", "sigma"), [(0.0, 0.2), (0.3, 0.015), (0.2, 0.2)])
def test_angle_noise_is_a_density_on_the_circle_and_draws_from_itself(bound, sigma):
    noise = AngleNoise(*torch.tensor([3.0, bound, sigma], dtype=torch.float64))
    grid = torch.linspace(-math.pi, math.pi, 20001, dtype=torch.float64)
    cdf = np.cumsum(noise.log_prob(grid).exp().numpy()) * math.tau / 20000
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    assert stats.kstest(noise.sample((4000,)).numpy(), lambda at: np.interp(at, grid.numpy(), cdf)).pvalue > 0.001


@pytest.mark.parametrize("path", ["bounce", None])
def test_prior_draws_have_the_models_own_density(path):
    """Flat positions and angles, each kept with the chance that its wedges give, are the prior by definition."""
    event = with_rows(mirrored(LAYOUT[:3], degrees=15), path=path)
    rng, kept = np.random.default_rng(0), []
    while len(kept) < 800:
        position, angles, log_wedge = rng.uniform(-150, 150, 2), rng.uniform(-math.pi, math.pi, 3), 0.0
        for row, angle in zip(event.measurements, angles, strict=True):
            options = plain_walls(row)
            log_wedge += plain_path(row, position, angle, options[int(rng.random() > options[0][1])][0])[1]
        kept += [[*position, *angles[:2]]] * bool(math.log(rng.random()) < log_wedge)
    drawn = Predictive(nlosloc.paper_model(event, area=AREA), num_samples=3000, parallel=True)(observed=False)
    found = np.column_stack([drawn["position"][:, 0], drawn["reference_angle"], drawn["angle"][:, 0]])
    for ours, theirs in zip(found.T, np.transpose(kept), strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 0.001
    assert stats.kstest(found[:, 0], stats.uniform(-150, 300).cdf).pvalue < 1e-6
