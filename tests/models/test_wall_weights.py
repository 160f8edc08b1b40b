import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from own_scene import AREA, SCENE

import nlosloc
from nlosloc.formats.tables.cells.words import wall_set
from nlosloc.inference.paper.map import k_at
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.network import wire
from nlosloc.network.plan import walls_text


@pytest.mark.parametrize(
    ("text", "spans", "shares"),
    [
        ("10*7|70*2|125", [(10, 10), (70, 70), (125, 125)], [0.7, 0.2, 0.1]),
        ("20..40 * 3|90", [(20, 40), (90, 90)], [0.75, 0.25]),
        ("10*2|190|70", [(10, 10), (70, 70)], [0.75, 0.25]),
        ("0..20*2|10..30*2", [(0, 10), (10, 20), (20, 30)], [0.25, 0.5, 0.25]),
        ("0..20|5*3", [(0, 5), (5, 5), (5, 20)], [1 / 16, 0.75, 3 / 16]),
    ],
)
def test_weights_are_relative_and_add_up_where_spans_overlap(text, spans, shares):
    walls = wall_set(text)
    assert np.degrees(walls.spans) == pytest.approx(np.array(spans), abs=1e-6)
    assert walls.shares == pytest.approx(shares)
    assert wall_set(walls_text(walls)).shares == pytest.approx(shares)


@pytest.mark.parametrize("text", ["10*", "*3", "10*-1", "10*0", "10*2*3", "10*nan", "any*2"])
def test_a_bad_weight_is_refused(text):
    with pytest.raises(nlosloc.InputError):
        wall_set(text)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(-7, 7))
def test_turning_a_set_turns_its_mean_direction(turn):
    def mean(walls):
        centres, _, shares = walls.cells(0.002)
        return shares @ np.exp(2j * centres)

    walls = wall_set("-10..25*3|80|100..110*2")
    assert mean(walls.turned(turn)) == pytest.approx(mean(walls) * np.exp(2j * turn), abs=1e-5)


def test_em_and_pyro_agree_on_k_with_the_references_weight():
    ((event, _),) = nlosloc.simulate(SCENE)
    fix, problem = nlosloc.locate(event, "em", area=AREA), PaperProblem.from_event(event)
    assert np.exp(problem.options["log_weight"][0]) == pytest.approx([2.1, 0.6, 0.3])
    steps, (x, y, angle) = fix.steps, fix.steps.estimates[0, -1]
    by_pyro = k_at(steps.problem, np.array([x, y]), np.r_[angle, steps.angles[-1]], steps.reference_option)
    assert fix.diagnostics["log_likelihood"] == pytest.approx(by_pyro, abs=1e-6)


def test_weights_cross_the_wire_and_bad_ones_do_not():
    row = nlosloc.simulate(SCENE)[0][0].measurements[0]

    def sent(row):
        outline = wire.Outline(wire.PlainRow.of(row), "tdoa", False, False)
        return wire.decode_message(wire.encode(wire.Presence("e", 0, "S1", (), (), outline, None))).outline.row.walls

    assert sent(row).shares == pytest.approx([0.7, 0.2, 0.1])
    for weights in [(1.0,), (1.0, -1.0, 1.0), (1.0, math.inf, 1.0)]:
        with pytest.raises(wire.Rejected):
            sent(row.having({"walls": type(row.walls)(row.walls.spans, weights)}))


@pytest.mark.slow
def test_map_finds_the_optimum_when_the_reference_hears_the_rarest_wall():
    event, _ = nlosloc.simulate(SCENE, 2)[1]
    em, pyro_map = (nlosloc.locate(event, method, area=AREA) for method in ("em", "map"))
    assert em.sensors[0].wall_deg == pytest.approx(125)
    assert pyro_map.diagnostics["log_likelihood"] == pytest.approx(em.diagnostics["log_likelihood"], abs=0.05)
