"""The exact posterior against the Pyro model's density, summed by brute force, and against events from its prior."""

import math
from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path as Outline
from paper_cases import AREA, EMITTER, LAYOUT, hard_cases, mirrored, miss, problem_of, walls, with_rows
from pyro import poutine
from scipy import stats
from scipy.special import logsumexp

import nlosloc
from nlosloc.inference.paper.quadrature.cells import exactly, integrate
from nlosloc.inference.paper.quadrature.evidence import log_evidence
from nlosloc.models.area import Area
from nlosloc.models.simulation.prior_events import draw_paper_events
from nlosloc.models.walls import ANY_WALL, WallSet

HEAD_ON = ((14, -20), 0, -60)
CASES = hard_cases() | {
    "a range of walls": mirrored(
        LAYOUT[:3], degrees=7, metres=10, uniform=True, seed=0, walls=walls((-5, 5), (85, 95))
    ),
    "head-on": mirrored([*LAYOUT[:2], HEAD_ON], degrees=3, metres=8, seed=1),
    "head-on with no time": with_rows(mirrored([*LAYOUT[:3], HEAD_ON], degrees=3, metres=4), [3], arrival=None),
    "a grazing reference": mirrored([((-90, -5), 0, 0), *LAYOUT[1:3]], degrees=3, metres=4, seed=2),
    "any wall": with_rows(
        mirrored([*LAYOUT[:2], ((-30, -45), None, 0)], degrees=4, metres=6, seed=6), [1, 2], walls=ANY_WALL, path=None
    ),
    "any wall at the reference": with_rows(
        mirrored(LAYOUT[:3], degrees=7, metres=8, uniform=True, seed=7), [0], walls=ANY_WALL
    ),
    "sharp times": mirrored(LAYOUT[:3], degrees=2, metres=0.3, seed=3),
    "unequal times": with_rows(mirrored(degrees=2, metres=20, seed=4), [1], arrival_sigma=2.0),
    "a missing angle": with_rows(mirrored(LAYOUT[:4], degrees=3, metres=8, seed=5), [2], aoa=None, aoa_sigma=0.0),
}
# How many of the others' angles are summed, and of the reference's. Among 360 walls, fewer give the same sum to 0.001.
GRIDS = {"a missing angle": (1500, 500), "any wall": (501, 33), "any wall at the reference": (101, 167)}
TWO_PLACES = mirrored(LAYOUT[:3], degrees=0.3, metres=0.5, walls=walls(0, 10, 90))


def by_pyro(event, position, points=501, first_points=167):
    """The model's own trace, summed over its walls and over a grid of every angle."""
    model = nlosloc.paper_model(event, area=AREA)
    steps, first_steps = ((torch.arange(n, dtype=torch.float64) + 0.5) / n * 2 - 1 for n in (points, first_points))
    own, rest = ((each.bound + 6 * each.sigma).clamp(max=math.pi) for each in (model.reference, model.others))
    firsts, totals = model.reference.aoa + own * first_steps, []
    for first in firsts.split(max(2, 200_000 // (points * model.others.walls.numel()))):
        given = {"position": torch.tensor(position), "reference_angle": first[:, None, None]}
        given["angle"] = model.others.aoa + rest * steps[:, None]

        def grid(given=given):
            with pyro.plate("firsts", len(given["reference_angle"]), dim=-3), pyro.plate("others", points, dim=-2):
                poutine.condition(model, data=given)()

        trace = poutine.trace(poutine.enum(grid, first_available_dim=-4)).get_trace()
        trace.compute_log_prob()
        log = {name: site.get("log_prob") for name, site in trace.nodes.items()}
        each = (log["wall"] + log["aoa"] + log["tdoa"]).logsumexp((0, -2)) + torch.log(2 * rest / points)
        totals.append(each.sum(-1) + (log["reference_wall"] + log["reference_aoa"])[..., 0, 0])
    # Pyro gives a missing angle the density of a uniform one, where the quadrature leaves it out.
    blank = sum(row.aoa is None for row in event.measurements) * math.log(math.tau + math.sqrt(math.tau) * 0.05)
    return float(torch.cat(totals, -1).logsumexp((0, 1)) + torch.log(2 * own / first_points)) + blank


def density(problem, points, fineness):
    return exactly(problem, fineness, np.ascontiguousarray(points - problem.origin))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "event"), CASES.items(), ids=CASES)
def test_the_density_is_the_pyro_models(name, event):
    problem = problem_of(event)
    points = integrate(problem).draw(3, np.random.default_rng(0)) + problem.origin
    expected = [by_pyro(event, point, *GRIDS.get(name, ())) for point in points]
    assert density(problem, points, 4.0) == pytest.approx(expected, abs=0.01)
    assert density(problem, points, 1.0) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(
    "event", [*map(CASES.get, ("unknown paths", "uniform noise", "head-on")), TWO_PLACES], ids=range(4)
)
def test_the_fix_is_that_of_a_dense_grid_and_the_error_is_within_what_it_reports(event):
    problem, fix = problem_of(event), nlosloc.locate(event, "quadrature", area=AREA)
    cells = integrate(problem)
    spread = cells.draw(20_000, np.random.default_rng(0)) + problem.origin
    low, high = (
        np.clip(end + side * 0.1 * np.ptp(spread, axis=0), -150, 150)
        for end, side in ((spread.min(0), -1), (spread.max(0), 1))
    )
    grid = low + (high - low) * (np.indices((150, 150)).reshape(2, -1).T + 0.5) / 150
    values = density(problem, grid, 2.0)
    weights = np.exp(values - logsumexp(values))
    assert cells.log_total == pytest.approx(logsumexp(values) + math.log((high - low).prod() / len(grid)), abs=0.03)
    near = np.hypot(*(grid - (fix.x_m, fix.y_m)).T) < 10 * fix.cep90_m
    assert fix.cov_m2 == pytest.approx(np.cov(grid.T, aweights=weights * near), abs=0.06 * fix.cov_m2.trace())
    inside = Outline.make_compound_path(*(Outline(polygon[0]) for polygon in fix.region.polygons)).contains_points(grid)
    assert weights @ inside == pytest.approx(0.9, abs=0.025)
    modes = np.array([(mode.x_m, mode.y_m) for mode in fix.modes])
    shares = np.bincount(np.linalg.norm(grid[:, None] - modes, axis=-1).argmin(axis=1), weights)
    assert [mode.probability for mode in fix.modes] == pytest.approx(shares, abs=0.02)
    for point in spread[:5]:
        level = weights[values > density(problem, point[None], 2.0)].sum()
        assert fix.credible_level(point) == pytest.approx(level, abs=0.04)
    for corner in spread[:20]:
        below = np.clip((corner - grid) / (high - low) * 150 + 0.5, 0, 1).prod(axis=1)
        assert np.mean((spread < corner).all(axis=1)) == pytest.approx(weights @ below, abs=cells.error + 0.005)
    assert 0 < cells.error == fix.diagnostics["error"] < 0.035


def test_it_refines_itself_to_the_tolerance_that_it_is_given():
    coarse, usual, fine = (integrate(problem_of(CASES["unknown paths"]), each) for each in (0.1, 0.01, 0.001))
    assert coarse.error > usual.error > fine.error < 0.003
    assert coarse.evaluations < usual.evaluations < fine.evaluations
    assert abs(usual.log_total - fine.log_total) < 2 * usual.error


@pytest.mark.parametrize("noise", [1.0, 1e-2, 1e-5])
def test_a_peak_is_found_however_narrow_in_however_wide_an_area(noise):
    event = mirrored(degrees=noise, metres=noise, walls=walls(0, 90, 135))
    fix, em = (nlosloc.locate(event, method, area=(-3e4, -3e4, 2e4, 2e4)) for method in ("quadrature", "em"))
    assert fix.status == "ok"
    assert fix.cov_m2 == pytest.approx(em.cov_m2, abs=0.1 * em.cov_m2.trace())
    assert miss(fix) < 0.3 * noise


def test_a_peak_is_not_hidden_by_a_cell_that_agrees_with_its_blur_by_chance():
    ((event, emitter),) = nlosloc.simulate("street")
    assert miss(nlosloc.locate(event, "quadrature"), emitter) < 3


def test_a_ridge_too_thin_for_the_cells_says_so():
    layout = [(place, 0, offset) for (place, _, _), offset in zip(LAYOUT, (45, 90, -60, -80, 60), strict=True)]
    fix = nlosloc.locate(mirrored(layout, degrees=1e-5, metres=1e-5), "quadrature", area=AREA)
    assert (fix.status, fix.reasons, fix.diagnostics["error"] > 0.05) == ("not-converged", ("coarse-cells",), True)
    assert abs(fix.x_m - EMITTER[0]) < 1 < 10 < math.sqrt(fix.cov_m2[1, 1])


@pytest.mark.parametrize("late", [12.0, 60.0, 1e4])
def test_data_that_do_not_fit_are_inconsistent_however_far_off(late):
    event = with_rows(mirrored([(place, None, 0) for place, _, _ in LAYOUT]), [2], arrival=late)
    fix = nlosloc.locate(event, "quadrature", area=AREA)
    assert (fix.status, fix.grounds[0].code) == ("inconsistent", "no-fit")
    assert late > 1000 or fix.grounds[0].values["worst"] == "S3"


@settings(max_examples=10)
@given(
    quarter=st.integers(0, 3),
    scale=st.sampled_from([0.01, 1.0, 300.0]),
    shift=st.sampled_from([(0, 0), (6.9e5, 5.3e6)]),
    order=st.permutations(range(5)),
)
def test_the_posterior_turns_scales_and_shifts_with_the_scene_in_any_order_of_rows(quarter, scale, shift, order):
    event, turn = CASES["unknown paths"], quarter * math.pi / 2
    rotation = scale * np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])

    def moved(row):
        (x, y), turned = rotation @ (row.x, row.y) + shift, WallSet.of(np.add(row.walls.spans, turn).tolist())
        times = {"arrival": scale * row.arrival, "arrival_sigma": scale * row.arrival_sigma}
        return replace(row, x=x, y=y, aoa=row.aoa + turn, walls=turned, **times)

    other = replace(event, measurements=tuple(moved(event.measurements[i]) for i in order), reference=order.index(0))
    before, after = nlosloc.locate(event, "quadrature"), nlosloc.locate(other, "quadrature")
    assert miss(after, rotation @ (before.x_m, before.y_m) + shift) < 0.1 * scale * math.sqrt(before.cov_m2.trace())
    assert after.region.area_m2 == pytest.approx(scale**2 * before.region.area_m2, rel=0.06)
    gain = after.diagnostics["log_evidence"] - before.diagnostics["log_evidence"]
    assert gain == pytest.approx(-4 * math.log(scale), abs=0.03)


def test_the_evidence_is_a_density_of_the_measurements():
    pair = mirrored([((-60, 10), None, 0), ((20, 70), None, 0)], degrees=25, metres=30)
    angles, times, total = np.arange(10) * math.tau / 10, np.arange(-210, 211, 42.0), 0.0
    for first, second, time in np.stack(np.meshgrid(angles, angles, times), -1).reshape(-1, 3).tolist():
        problem = problem_of(with_rows(with_rows(pair, [0], aoa=first), [1], aoa=second, arrival=time))
        total += math.exp(log_evidence(cells)) if (cells := integrate(problem, 0.03)) else 0.0
    assert total * (math.tau / 10) ** 2 * 42 == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("count", [120, pytest.param(1000, marks=[pytest.mark.slow, pytest.mark.long])])
def test_the_truths_rank_among_the_draws_is_flat_on_events_from_the_prior(count):
    templates = [event for event, _ in nlosloc.simulate("paper", 3, seed=1)] + [CASES["unknown paths"]]
    ranks = []
    for seed, like in enumerate(templates):
        for event, emitter in draw_paper_events(like, count // 4, seed, Area(*AREA)):
            fix = nlosloc.locate(event, "quadrature", area=AREA)
            draws, levels = fix.draws, fix.credible_level(emitter)
            ranks.append(
                [np.mean(draws.posterior["x_m"] < emitter[0]), np.mean(draws.posterior["y_m"] < emitter[1]), levels]
            )
    chances = [stats.kstest(each, "uniform").pvalue for each in np.transpose(ranks)]
    print("p-values:", np.round(chances, 2), "coverage:", [np.mean(np.array(ranks)[:, 2] < p) for p in (0.5, 0.9)])
    assert min(chances) > 0.003


def crowd(count):
    places = np.random.default_rng(0).uniform(-100, 100, (count, 2))
    layout = [(tuple(place), 90 * (i % 2), -150 if i % 3 else 150) for i, place in enumerate(places)]
    return mirrored(layout, degrees=2, metres=2, seed=0, walls=walls(0, 90))


def test_no_peak_is_lost_among_the_gaps_that_many_sensors_leave():
    problem = problem_of(crowd(30))
    grid = (np.indices((120, 80)).reshape(2, -1).T + 0.5) * 0.25 + (-3, -17)
    assert integrate(problem).log_total == pytest.approx(
        logsumexp(density(problem, grid, 1.0)) + math.log(0.25**2), abs=0.04
    )


def test_with_more_sensors_than_that_was_checked_for_the_fix_says_so():
    fix = nlosloc.locate(crowd(61), "quadrature", area=AREA)
    assert (fix.status != "ok", "many-sensors" in fix.reasons) == (True, True)
