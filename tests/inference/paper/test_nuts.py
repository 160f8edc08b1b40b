"""NUTS works in excess lengths. The quadrature here works in angles, so it checks the change of variables too."""

import math

import numpy as np
import pyro
import pytest
import torch
from matplotlib.path import Path as Outline
from paper_cases import AREA, EMITTER, LAYOUT, mirrored, plain_walls, walls, with_rows
from pyro import poutine
from scipy.special import logsumexp

import nlosloc
from nlosloc.models.area import Area
from nlosloc.models.paper.excess import ExcessModel
from nlosloc.models.paper.problem import PaperProblem

# The last sensor has the direct path, and is not told so.
EVENT = with_rows(
    mirrored([*LAYOUT[:3], ((-30, -45), None, 0)], degrees=3, metres=4, seed=0, walls=walls(0, 90)), [3], path=None
)


def paths(row, x, y, points):
    """Lengths and weights over (walls, angles), for a flat prior on the angle and a hard wedge."""
    angles = row.aoa + row.aoa_sigma * np.linspace(-4.5, 4.5, points)
    dx, dy = x - row.x, y - row.y
    noise = np.exp(-0.5 * ((angles - row.aoa) / row.aoa_sigma) ** 2)
    lengths, weights = [], []
    for wall, prior in plain_walls(row):
        if wall is None:
            length = np.full(points, math.hypot(dx, dy))
            wedge = np.exp(-0.5 * ((angles - math.atan2(dy, dx)) / (row.aoa_sigma / 2)) ** 2)
        else:
            length = (math.cos(wall) * dx + math.sin(wall) * dy) / np.cos(angles - wall)
            wedge = length >= math.hypot(dx, dy)
        lengths.append(length)
        weights.append(prior * wedge * noise)
    return np.ravel(lengths), np.ravel(weights)


def density(event, x, y, points=90):
    """p(q | data), up to a constant."""
    reference_lengths, total = paths(event.measurements[0], x, y, points)
    for row in event.measurements[1:]:
        lengths, weights = paths(row, x, y, points)
        residuals = (row.arrival - lengths + reference_lengths[:, None]) / row.arrival_sigma
        total = total * (np.exp(-0.5 * residuals**2) @ weights)
    return total.sum()


def test_the_excess_form_integrates_to_the_angle_form():
    event = nlosloc.Event("pair", (EVENT.measurements[0], EVENT.measurements[3]))
    problem = PaperProblem.from_rows(event.measurements, Area(*AREA))
    model = ExcessModel(problem)
    # Squares crowd the grid where an excess nears 0, and the Jacobian is largest.
    roots = torch.arange(0.025, 10, 0.05, dtype=torch.float64)
    far = torch.arange(0.1, 40, 0.2, dtype=torch.float64)
    own, widths = torch.cat([roots, far[far > 10]]) ** 2, torch.cat([0.1 * roots, 0.4 * far[far > 10]])
    references = torch.arange(5.0, 120, 1.0, dtype=torch.float64)

    def integral(position):
        given = {"position": torch.tensor(position, dtype=torch.float64), "excess": own[:, None]}

        def grid():
            with pyro.plate("references", len(references), dim=-3), pyro.plate("own", len(own), dim=-2):
                poutine.condition(model, data=given | {"reference_excess": references[:, None, None]})()

        trace = poutine.trace(poutine.enum(grid, first_available_dim=-4)).get_trace()
        trace.compute_log_prob()
        joint = sum(site["log_prob"] for site in trace.nodes.values() if "log_prob" in site)
        return logsumexp((joint + widths.log()[:, None]).numpy())

    gaps = [integral(q) - math.log(density(event, *q, 1500)) for q in [EMITTER, (5, -5), (20, -12), (16, 2)]]
    assert np.ptp(gaps) < 0.03


@pytest.mark.slow
def test_nuts_matches_quadrature():
    xs, ys = np.meshgrid(EMITTER[0] + np.linspace(-30, 30, 61), EMITTER[1] + np.linspace(-30, 30, 61))
    weights = np.array([density(EVENT, x, y) for x, y in zip(xs.flat, ys.flat, strict=True)])
    grid = np.column_stack([xs.ravel(), ys.ravel()])
    mean, covariance = np.average(grid, axis=0, weights=weights), np.cov(grid.T, aweights=weights, ddof=0)
    deviations = np.sqrt(np.diag(covariance))

    seeds = torch.get_rng_state()
    fix = nlosloc.locate(EVENT, "nuts", area=AREA, sampling=nlosloc.Sampling(chains=2, warmup=200, draws=500))
    assert torch.equal(torch.get_rng_state(), seeds)
    assert not list(pyro.get_param_store().keys())

    draws = np.column_stack([np.ravel(fix.to_arviz()["posterior"][name]) for name in ("x_m", "y_m")])
    assert fix.status == ("ok" if fix.diagnostics["ess"] >= 100 else "not-converged")
    assert fix.diagnostics["r_hat"] < 1.05
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 3.5 * deviations / math.sqrt(fix.diagnostics["ess"]))
    assert draws.std(axis=0) == pytest.approx(deviations, rel=0.15)
    inside = Outline.make_compound_path(*(Outline(polygon[0]) for polygon in fix.region.polygons)).contains_points(grid)
    assert weights @ inside / weights.sum() == pytest.approx(0.9, abs=0.05)
    assert [path.wall_deg for path in fix.sensors[:3]] == pytest.approx([0, 90, 0])


@pytest.mark.slow
def test_short_chains_say_that_they_have_not_converged():
    with pytest.warns(nlosloc.InputWarning, match="as given"):
        fix = nlosloc.locate(with_rows(EVENT, array_axis=0.0), "nuts", area=AREA, sampling=nlosloc.Sampling(2, 20, 20))
    assert fix.status == "not-converged"
    assert "array_axis_deg" in fix.message
    assert fix.draws.sample_stats["diverging"].sum() == fix.diagnostics["divergences"]
