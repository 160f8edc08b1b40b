"""NUTS runs on the collapsed Pyro model, which shares no code with the quadrature that it is held to here."""

import os
import pty
import re
import subprocess
import sys

import numpy as np
import pyro
import pytest
import torch
from paper_cases import AREA, LAYOUT, mirrored, problem_of, walls, with_rows

import nlosloc
from nlosloc.comparisons.validation.compare import against_quadrature
from nlosloc.inference.paper.nuts import locate, processes
from nlosloc.inference.paper.nuts.chains import DRAW
from nlosloc.inference.paper.quadrature.cells import integrate

# The last sensor has the direct path, and is not told so.
EVENT = with_rows(
    mirrored([*LAYOUT[:3], ((-30, -45), None, 0)], degrees=3, metres=4, seed=0, walls=walls(0, 90)), [3], path=None
)
TWO_PLACES = mirrored(LAYOUT[:3], degrees=0.3, metres=0.5, walls=walls(0, 10, 90))
BRIEF = nlosloc.Sampling(2, 20, 20)


def positions(fix):
    return np.column_stack([fix.draws.posterior[name].ravel() for name in ("x_m", "y_m")])


@pytest.mark.slow
def test_nuts_matches_quadrature():
    seeds = torch.get_rng_state()
    fix = nlosloc.locate(EVENT, "nuts", area=AREA)
    assert torch.equal(torch.get_rng_state(), seeds)
    assert not list(pyro.get_param_store().keys())
    assert fix.status == "ok"
    assert (fix.diagnostics["r_hat"] < 1.02, fix.diagnostics["ess"] > 300) == (True, True)
    found = against_quadrature(positions(fix), integrate(problem_of(EVENT)))
    assert found["nuts_shift"] < 0.15
    assert found["nuts_spread"] == pytest.approx(1, abs=0.1)
    assert [path.wall_deg for path in fix.sensors[:3]] == pytest.approx([0, 90, 0])


@pytest.mark.slow
def test_the_modes_get_the_models_weights_even_from_a_proposal_that_has_them_wrong(monkeypatch):
    def lopsided(*given, real=locate.make_plan):
        plan = real(*given)
        weights = plan.weights * np.where(np.linalg.norm(plan.means, axis=1) > 6, 5, 1)
        assert weights.sum() > 2
        return plan._replace(weights=weights / weights.sum())

    monkeypatch.setattr(locate, "make_plan", lopsided)
    fix, exact = (nlosloc.locate(TWO_PLACES, method, area=AREA) for method in ("nuts", "quadrature"))
    assert fix.status == exact.status == "ambiguous"
    for mode in exact.modes:
        near = np.linalg.norm(positions(fix) - (mode.x_m, mode.y_m), axis=1) < 6
        assert near.mean() == pytest.approx(mode.probability, abs=0.1)


@pytest.mark.parametrize(("jumped", "key"), [(True, "poor-mixing.mode"), (False, "poor-mixing.jumps")])
def test_chains_that_agree_on_the_wrong_weights_have_not_converged(jumped, key, monkeypatch):
    def in_one_place(plan, sampling, seed, on_step):
        chains = np.zeros((4, 300), DRAW)
        chains["position"], chains["jumped"] = np.random.default_rng(0).normal(plan.modes[0], 0.3, (4, 300, 2)), jumped
        return chains

    monkeypatch.setattr(locate, "sample_chains", in_one_place)
    fix = nlosloc.locate(TWO_PLACES, "nuts", area=AREA)
    assert fix.diagnostics["r_hat"] < 1.01
    assert (fix.status, fix.grounds[0].key) == ("not-converged", key)


@pytest.mark.slow
def test_short_chains_say_that_they_have_not_converged_and_are_the_same_on_any_number_of_cores(monkeypatch):
    fixes = []
    for cores in (1, 2):
        monkeypatch.setattr(processes, "_free_cores", lambda cores=cores: cores)
        with pytest.warns(nlosloc.InputWarning, match="as given"):
            fixes.append(nlosloc.locate(with_rows(EVENT, array_axis=0.0), "nuts", area=AREA, sampling=BRIEF))
    fix, other = fixes
    assert positions(fix) == pytest.approx(positions(other), abs=1e-6)
    assert fix.status == "not-converged"
    assert "mirror-ignored" in fix.reasons
    assert fix.draws.sample_stats["diverging"].sum() == fix.diagnostics["divergences"]


@pytest.mark.slow
def test_a_script_with_no_main_guard_runs_once_and_shows_its_progress_on_a_terminal(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import nlosloc\nprint('begun')\n"
        "nlosloc.locate(nlosloc.simulate('corridor')[0][0], 'nuts', sampling=nlosloc.Sampling(2, 100, 200))"
    )
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [sys.executable, script], stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as run:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as file, pytest.raises(OSError, match="Input/output"):  # noqa: PT012
            while True:
                shown += file.read(4096)
        assert (run.stdout.read(), run.wait()) == (b"begun\n", 0)
    assert b"NUTS" in shown
    assert len(set(re.findall(rb"(\d+)%", shown))) > 5
