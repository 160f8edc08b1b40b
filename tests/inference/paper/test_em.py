"""What `em` and `distributed-em` answer, through the public interface."""

import math
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paper_cases import (
    AREA,
    EMITTER,
    LAYOUT,
    image,
    in_plain_view,
    mirrored,
    miss,
    plain_path,
    plain_terms,
    walls,
    with_rows,
)
from scipy import stats

import nlosloc
from nlosloc.models.paper import problem
from nlosloc.models.walls import ANY_WALL, WallSet

PLACES = [place for place, _, _ in LAYOUT]
NO_ANGLE, NO_TIME = {"aoa": None, "aoa_sigma": 0.0}, {"arrival": None, "arrival_sigma": 0.0}
HEAD_ON = [*LAYOUT[:2], ((12, -20), 0, -60), *LAYOUT[3:]]
both_methods = pytest.mark.parametrize("method", ["em", "distributed-em"])
with_quadrature = pytest.mark.parametrize("method", ["em", "distributed-em", "quadrature"])


def locate(event, method="em", **keywords):
    return nlosloc.locate(event, method, area=AREA, **keywords)


def cases(name, table):
    return pytest.mark.parametrize(name, table.values(), ids=table)


@with_quadrature
@cases(
    "event",
    {
        "three sensors": mirrored(LAYOUT[:3]),
        "two in plain view": in_plain_view(PLACES[:2]),
        "angles alone": with_rows(in_plain_view(PLACES), **NO_TIME),
        "times alone": with_rows(in_plain_view(PLACES), **NO_ANGLE),
        "one angle missing": with_rows(mirrored(), [2], **NO_ANGLE),
        "a ray meets its wall head-on": mirrored(HEAD_ON),
        "the reference's does": mirrored([HEAD_ON[2], *LAYOUT[1:]]),
        "almost no noise": mirrored(degrees=1e-5, metres=1e-5),
        "another reference": replace(mirrored(), measurements=mirrored().measurements[::-1], reference=4),
    },
)
def test_unusual_events_are_located(event, method):
    fix = locate(event, method)
    if method == "quadrature" and event.measurements[0].x == EMITTER[0]:
        # Few angles lead to a place straight out from the sensor's wall, so the posterior has a gap there.
        aside = fix.draws.posterior["x_m"] - EMITTER[0]
        assert min(np.mean(aside < -1), np.mean(aside > 1)) > 0.2 > 5 * np.mean(np.abs(aside) < 0.3)
        return
    assert fix.status == "ok"
    assert miss(fix) < math.sqrt(np.trace(fix.cov_m2)) < 4


@both_methods
@pytest.mark.parametrize("seed", range(3))
def test_a_whole_degree_reading_may_be_exactly_head_on(method, seed):
    fix = locate(with_rows(mirrored(HEAD_ON, seed=seed), [2], aoa=-math.pi / 2), method)
    assert miss(fix) < 5
    # The pole in the path's length makes the nodes creep, and they must then say so.
    assert fix.status == "ok" or (method != "em" and {"stopped-early", "poor-ellipse"} & set(fix.reasons))


@both_methods
@pytest.mark.parametrize("place", PLACES[:2])
def test_the_emitter_may_stand_on_a_sensor(method, place):
    assert miss(locate(in_plain_view(PLACES, place), method), place) < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_the_nodes_stay_steady_with_the_emitter_beside_a_sensor(seed):
    event = in_plain_view(PLACES, (20.5, 70.25), seed=seed)
    nodes, centre = (locate(event, method, seed=seed).diagnostics for method in ("distributed-em", "em"))
    assert nodes["log_likelihood"] > centre["log_likelihood"] - 2


@pytest.mark.parametrize("method", ["em", "distributed-em", "map", "quadrature", "nuts"])
@cases(
    "event",
    {
        "one sensor": mirrored(LAYOUT[:1]),
        "two bounces": mirrored(LAYOUT[:2]),
        "bounces with no times": with_rows(mirrored(), **NO_TIME),
        "bounces with no angles": with_rows(mirrored(), **NO_ANGLE),
    },
)
def test_too_little_gives_no_position(event, method):
    fix = locate(event, method)
    assert (fix.status, fix.reasons, fix.x_m, fix.y_m) == ("invalid", ("unusable",), None, None)
    assert "Too few sensors" in fix.message


@both_methods
@pytest.mark.parametrize("noise", [1.0, 1e-5])
def test_parallel_walls_leave_the_position_open_across_them(method, noise):
    layout = [(place, 0, offset) for place, offset in zip(PLACES, (45, 90, -60, -80, 60), strict=True)]
    fix = locate(mirrored(layout, degrees=noise, metres=noise, seed=1), method)
    assert fix.status != "ok"
    assert math.sqrt(fix.cov_m2[1, 1]) > 100
    assert abs(fix.x_m - EMITTER[0]) < 4 * math.sqrt(fix.cov_m2[0, 0]) < 20 * noise
    assert method != "em" or (fix.grounds[0].key, fix.grounds[0].values["degrees"]) == ("open-direction", 90)


@with_quadrature
@cases(
    "event",
    {
        "one wall for all": mirrored([(place, 0, 90) for place in PLACES], walls=walls(0, 90), seed=1),
        "sensors on one ray": in_plain_view([(x, -7) for x in (-80, -60, -40, -20)]),
        "parallel rays": with_rows(in_plain_view(PLACES), aoa=0.3, **NO_TIME),
        "no times and unknown paths": with_rows(mirrored(), path=None, **NO_TIME),
        "no angles and unknown paths": with_rows(mirrored(), path=None, **NO_ANGLE),
        "an absurd time": with_rows(mirrored(), [2], arrival=1e6),
        "an emitter outside the area": in_plain_view(PLACES, (400, 30)),
        "nothing but noise": mirrored(degrees=170, metres=1e4, uniform=True),
    },
)
def test_a_position_that_the_data_do_not_give_is_never_ok(event, method):
    fix = locate(event, method)
    assert fix.status in {"weak", "ambiguous", "inconsistent", "not-converged"}
    assert fix.reasons
    assert fix.message


@pytest.mark.parametrize("method", ["em", "distributed-em", pytest.param("quadrature", marks=pytest.mark.slow)])
def test_with_nothing_known_of_the_walls_it_is_never_ok(method):
    fix = locate(with_rows(mirrored(), walls=ANY_WALL), method)
    assert fix.status in {"weak", "ambiguous", "inconsistent", "not-converged"}
    assert fix.reasons
    assert fix.message


def test_a_misfit_names_the_sensor():
    fix = locate(with_rows(in_plain_view(PLACES), [3], aoa=0.0))
    assert (fix.status, fix.reasons, fix.grounds[0].values["worst"]) == ("inconsistent", ("no-fit",), "S4")


@with_quadrature
def test_an_angle_from_a_linear_array_is_taken_as_given_and_the_fix_says_so(method):
    with pytest.warns(nlosloc.InputWarning, match="as given"):
        fix = locate(with_rows(mirrored(), [1], array_axis=0.0), method)
    assert (fix.status, fix.reasons) == ("weak", ("mirror-ignored",))
    assert miss(fix) < 0.5


@with_quadrature
def test_the_fix_gives_each_wall_and_reflection_point(method):
    fix = locate(mirrored(degrees=0.02, metres=0.05, walls=walls(0, 90, 135)), method)
    for path, (place, wall, offset) in zip(fix.sensors, LAYOUT, strict=True):
        assert (path.p_bounce, path.wall_deg) == pytest.approx((1, wall))
        assert image(path.reflection_m, wall, offset) == pytest.approx(path.reflection_m, abs=0.1)
        way = math.dist(EMITTER, path.reflection_m) + math.dist(path.reflection_m, place)
        assert way == pytest.approx(math.dist(image(EMITTER, wall, offset), place), abs=0.1)


@both_methods
@pytest.mark.parametrize("allowed", [walls(0, 90, 135), ANY_WALL])
def test_a_bounce_of_no_depth_is_reported_as_direct_where_that_is_allowed(method, allowed):
    layout = [*((place, None, 0) for place in [(-40, -30), (50, 10), (0, 50), (30, -60)]), LAYOUT[3]]
    event = with_rows(mirrored(layout, seed=1), walls=allowed, path=None)
    fix = locate(with_rows(event, [3], path="bounce"), method)
    assert [path.p_direct for path in fix.sensors] == pytest.approx([1, 1, 1, 0, 0])
    assert [path.reflection_m is None for path in fix.sensors] == [True, True, True, False, False]


def test_the_covariance_matches_the_scatter_of_the_answers():
    fixes = [locate(mirrored(seed=seed)) for seed in range(100)]
    errors = np.array([(fix.x_m, fix.y_m) for fix in fixes]) - EMITTER
    squares = [error @ np.linalg.solve(fix.cov_m2, error) for error, fix in zip(errors, fixes, strict=True)]
    assert np.mean(squares) == pytest.approx(2, abs=0.6)


@pytest.fixture(scope="module")
def papers_fixes():
    return [(locate(event), emitter) for event, emitter in nlosloc.simulate("paper", 100)]


def test_the_ellipse_allows_for_the_plateau_of_bounded_noise_and_ranges_of_walls(papers_fixes):
    """The plain ellipse holds the emitter as often as `ellipse_mass` says, and the region as often as its level."""
    errors = [(np.subtract((fix.x_m, fix.y_m), emitter), fix.cov_m2) for fix, emitter in papers_fixes]
    in_ellipse = sum(error @ np.linalg.solve(cov, error) < -2 * math.log(0.1) for error, cov in errors)
    in_region = sum(fix.credible_level(emitter) <= 0.9 for fix, emitter in papers_fixes)
    masses = [fix.diagnostics["ellipse_mass"] for fix, _ in papers_fixes]
    assert np.median(masses) == pytest.approx(0.9, abs=0.06)
    for hits, share in ((in_ellipse, np.mean(masses)), (in_region, 0.9)):
        assert stats.binomtest(int(hits), len(papers_fixes), share).pvalue > 0.05


@both_methods
def test_one_long_plateau_is_one_place_and_two_exact_solutions_are_two(method):
    assert "ambiguous" not in [locate(event, method).status for event, _ in nlosloc.simulate("paper", 6)]
    fix = locate(mirrored(LAYOUT[:3], degrees=0.1, metres=0.3, walls=walls(0, 10, 90)), method)
    assert fix.status == "ambiguous"
    assert min(miss(mode) for mode in fix.modes) < 0.5


def test_a_finer_step_through_a_range_of_walls_changes_nothing(monkeypatch):
    events = [event for event, _ in nlosloc.simulate("corridor-near", 130)[::26]]
    usual, step = [locate(event) for event in events], problem._wall_step
    monkeypatch.setattr(problem, "_wall_step", lambda *given: step(*given) / 5)
    for coarse, fine in zip(usual, map(locate, events), strict=True):
        assert miss(coarse, (fine.x_m, fine.y_m)) < 0.2
        assert coarse.diagnostics["log_likelihood"] == pytest.approx(fine.diagnostics["log_likelihood"], abs=0.01)


def test_noise_on_arrivals_is_taken_as_independent_differences():
    differences = mirrored(metres=math.sqrt(2), seed=0)
    one, other = locate(differences), locate(with_rows(differences, arrival_sigma=1.0))
    assert one.diagnostics["log_likelihood"] == pytest.approx(other.diagnostics["log_likelihood"])


@with_quadrature
def test_the_same_seed_gives_the_same_fix(method):
    event = mirrored(degrees=7, metres=10, uniform=True, seed=0, walls=walls(0, 90, 135))
    assert locate(event, method, seed=3).to_dict() == locate(event, method, seed=3).to_dict()


@pytest.mark.parametrize("method", ["em", "distributed-em", "tdoa-only"])
@settings(max_examples=10)
@given(
    turn=st.floats(-4, 4),
    scale=st.sampled_from([0.01, 1.0, 300.0]),
    shift=st.sampled_from([(0, 0), (-31, 8), (6.9e5, 5.3e6)]),
    order=st.permutations(range(5)),
)
def test_the_fix_turns_scales_and_shifts_with_the_scene_in_any_order_of_rows(method, turn, scale, shift, order):
    event = mirrored(degrees=0.1, metres=0.3, seed=1, walls=walls(0, 90, 135))
    rotation = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])

    def moved(row):
        x, y = scale * rotation @ (row.x, row.y) + shift
        turned = WallSet.of((start + turn, end + turn) for start, end in row.walls.spans)
        times = {"arrival": scale * row.arrival, "arrival_sigma": scale * row.arrival_sigma}
        return replace(row, x=x, y=y, aoa=row.aoa + turn, walls=turned, **times)

    other = replace(event, measurements=tuple(moved(event.measurements[i]) for i in order), reference=order.index(0))
    before, after = nlosloc.locate(event, method), nlosloc.locate(other, method)
    assert after.status == before.status
    assert miss(after, scale * rotation @ (before.x_m, before.y_m) + shift) < 0.1 * scale
    assert [path.sensor for path in after.sensors] in ([], other.sensors)
    if before.cov_m2 is not None:
        assert after.cov_m2 / scale**2 == pytest.approx(rotation @ before.cov_m2 @ rotation.T, abs=0.005)


@both_methods
def test_the_trace_runs_from_the_users_start_to_the_fix(method):
    event = mirrored(seed=0, walls=walls(0, 90, 135))
    fix = locate(replace(event, measurements=event.measurements[::-1], reference=4), method, start=(25, 5))
    trace, nodes = fix.trace, 1 if method == "em" else 5
    assert miss(fix) < 3
    assert trace.positions_m.shape == (nodes, fix.diagnostics["iterations"] + 1, 2)
    assert trace.positions_m[:, 0] == pytest.approx(np.tile((25, 5), (nodes, 1)))
    assert trace.positions_m[:, -1] == pytest.approx(np.tile((fix.x_m, fix.y_m), (nodes, 1)), abs=0.05)
    assert trace.log_likelihood[0, -1] == pytest.approx(fix.diagnostics["log_likelihood"])
    assert trace.log_likelihood[0, 0] < trace.log_likelihood[0, -1] - 10
    assert method != "em" or np.all(np.diff(trace.log_likelihood[0]) > -1e-9)
    assert trace.nodes[0] == ("centre" if method == "em" else "S1")
    for name, (_, wall, _) in zip(event.sensors, LAYOUT, strict=True):
        assert trace.responsibilities[name].sum(axis=1) == pytest.approx(1)
        assert trace.walls_deg[name][trace.responsibilities[name][-1].argmax()] == pytest.approx(wall)
    figure = trace.plot()
    assert figure.axes[1].lines[0].get_xydata() == pytest.approx(trace.positions_m[0])
    plt.close(figure)


def test_the_traced_responsibilities_are_the_e_steps():
    event = mirrored(metres=10, seed=0, walls=walls(0, 87, 90, 92, 135))
    fix = locate(event, start=(20, 0))
    (reference, row, *_), position = event.measurements, fix.trace.positions_m[0, 1]
    reference_length = plain_path(reference, position, fix.steps.estimates[0, 1, 2], 0.0)[0]
    terms = plain_terms(row, position, fix.steps.angles[1, 0], reference_length)
    assert fix.trace.responsibilities["S2"][1] == pytest.approx(np.exp(terms - np.logaddexp.reduce(terms)), abs=1e-9)


@both_methods
def test_a_start_in_the_wrong_basin_stays_there_and_is_never_ok(method):
    event = mirrored(LAYOUT[:3], degrees=0.1, metres=0.3, walls=walls(0, 10, 90))
    for mode in locate(event, "quadrature").modes:
        fix = locate(event, method, start=(mode.x_m, mode.y_m))
        assert miss(fix, (mode.x_m, mode.y_m)) < 1
        assert fix.diagnostics["ellipse_mass"] == pytest.approx(0.9 * mode.probability, abs=0.1)
        assert (fix.status == "ok") == (fix.diagnostics["ellipse_mass"] >= 0.5)


def test_a_start_is_in_the_tables_own_coordinates():
    places = {"lat": [48.0, 48.001, 48.0], "lon": [11.0, 11.0, 11.002], "aoa_sigma_deg": 1, "path": "los"}
    fix = nlosloc.locate(nlosloc.make_event(bearing_deg=[53, 127, 307], **places), "em", start=(11.001, 48.0005))
    assert fix.trace.positions_m[0, 0] == pytest.approx((fix.x_m, fix.y_m), abs=2)


@pytest.mark.parametrize(
    ("method", "start"), [("em", (1, 2, 3)), ("em", (math.nan, 0)), ("em", 3), ("posterior", (0, 0))]
)
def test_a_bad_start_is_refused(method, start):
    with pytest.raises(nlosloc.InputError, match="start"):
        locate(mirrored(), method, start=start)


def test_a_start_outside_the_area_says_so():
    assert "outside the area" in locate(mirrored(), start=(900, 0)).message


def test_a_fix_says_when_its_ellipse_misses_the_posterior(papers_fixes):
    misleading = 0
    for fix, _ in papers_fixes[:40]:
        draws = locate(fix.measured, "quadrature").draws.posterior
        offsets = np.column_stack([draws["x_m"][0] - fix.x_m, draws["y_m"][0] - fix.y_m])
        inside = np.mean(np.sum(offsets @ np.linalg.inv(fix.cov_m2) * offsets, axis=1) < 4.605)
        assert fix.diagnostics["ellipse_mass"] == pytest.approx(inside, abs=0.08)
        misleading += (poor := fix.diagnostics["ellipse_mass"] < 0.5)
        assert ("poor-ellipse" in fix.reasons) == poor
        assert not (poor and fix.status == "ok")
    assert 1 <= misleading <= 10
