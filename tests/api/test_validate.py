import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from paper_cases import AREA, mirrored, with_rows

import nlosloc
from nlosloc.comparisons.validation.verdict import judge

EVENTS = [event for event, _ in nlosloc.simulate("paper", 25)]


@pytest.mark.slow
def test_em_is_held_to_the_posterior(tmp_path):
    table = nlosloc.validate(EVENTS, area=AREA, map_events=1, nuts=0, output=tmp_path)
    assert table.attrs["passed"]
    assert table["event"].tolist() == [event.name for event in EVENTS]
    assert table["em_k"].to_numpy() == pytest.approx(table["em_k_by_pyro"].to_numpy(), abs=1e-6)
    assert (table["map_k"] - table["em_k"]).dropna().tolist() == pytest.approx([0], abs=0.05)
    assert (table["em_level"] < 0.9).mean() >= 0.75
    assert table["em_level"].median() < 0.6
    assert 0.75 < table["ellipse_mass"].median() < 0.97
    assert "map ran on a sample of 1, evenly spaced: e000." in table.attrs["verdict"]
    assert "NUTS against quadrature: not run" in table.attrs["verdict"]
    assert (tmp_path / "verdict.txt").read_text(encoding="utf-8") == table.attrs["verdict"] + "\n"
    assert imread(tmp_path / "validation.png").std() > 0.05


def test_bad_events_are_named_and_cost_the_others_nothing():
    unfit = nlosloc.Event("unfit", with_rows(mirrored(), [2], arrival=900.0).measurements)
    table = nlosloc.validate(
        [nlosloc.Event("torn", (), problem="Line 3 is torn."), unfit, EVENTS[0]], map_events=0, nuts=0
    )
    assert table["em_status"].tolist()[:2] == ["invalid", "inconsistent"]
    assert table.attrs["verdict"].startswith("Validation passed on 1 event. So few")
    assert "torn, unfit. Line 3 is torn." in table.attrs["verdict"]
    assert not nlosloc.validate([unfit], map_events=0, nuts=0).attrs["passed"]


@pytest.mark.parametrize(
    ("events", "keywords", "words"),
    [([], {}, "no events"), (nlosloc.simulate("paper"), {}, "takes events"), (EVENTS, {"nuts": -1}, "nuts cannot")],
)
def test_a_bad_call_is_refused(events, keywords, words):
    with pytest.raises(nlosloc.InputError, match=words):
        nlosloc.validate(events, **keywords)


SOUND = {"event": "e", "quadrature_status": "ok", "em_status": "ok", "em_k": -5.0, "em_k_by_pyro": -5.0, "map_k": -5.0}
SOUND |= {"distributed_em_k": -5.0, "em_level": 0.3, "nuts_status": "ok", "nuts_shift": 0.1, "nuts_spread": 1.1}


@pytest.mark.parametrize(
    ("fault", "subject"),
    [
        ({"em_k_by_pyro": -5.1}, "EM's arithmetic"),
        ({"map_k": -4.0}, "EM against MAP"),
        ({"distributed_em_k": -6.0}, "Distributed against centralized EM"),
        ({"em_level": 0.95}, "EM against the posterior"),
        ({"nuts_shift": 0.3}, "NUTS against quadrature"),
        ({"nuts_spread": 0.7}, "NUTS against quadrature"),
        ({"nuts_status": "not-converged"}, "NUTS against quadrature"),
    ],
)
def test_each_check_can_fail_but_not_by_one_unlucky_event(fault, subject):
    verdict = judge([SOUND] * 10 + [SOUND | fault] * 10)
    assert (verdict.passed, verdict.text.split("\n")[0]) == (False, f"Validation FAILED on 20 events: {subject}.")
    assert judge([SOUND] * 19 + [SOUND | fault]).passed == (subject != "EM's arithmetic")


def test_an_em_that_gives_no_answer_where_the_model_fits_has_failed():
    assert not judge([{"event": "e", "quadrature_status": "ok", "em_status": "invalid"}] * 5).passed


@pytest.mark.slow
def test_the_command_writes_its_table_and_keeps_it_whole_when_refused(command, tmp_path):
    assert command("simulate", "corridor", "--events", 3, "--output", "in.csv").returncode == 0
    run = command(
        "validate", "in.csv", "--output", "out", "--nuts", 1, "--map-events", 1, "--chains", 2, "--workers", 2
    )
    assert run.returncode == 0, run.stderr
    assert "within 20%, in 1 of 1" in run.stdout
    written = (tmp_path / "out/validation.csv").read_text(encoding="utf-8")
    assert [row["nuts_status"] for row in csv.DictReader(written.splitlines())] == ["ok", "", ""]
    assert command("validate", "in.csv", "--output", "out", "--nuts", -1).returncode == 2
    assert command("validate", "in.csv", "--output", "in.csv").returncode == 2
    assert (tmp_path / "out/validation.csv").read_text(encoding="utf-8") == written


@pytest.mark.slow
def test_validation_catches_a_broken_e_step(tmp_path):
    """In a copy of the package, the E-step takes each time difference with the wrong sign."""
    package = Path(nlosloc.__file__).parent
    shutil.copytree(package, tmp_path / "nlosloc", ignore=shutil.ignore_patterns("__pycache__"))
    source = tmp_path / "nlosloc/em/likelihood.py"
    sound = source.read_text(encoding="utf-8")
    assert sound.count("residual = sensor.tdoa +") == 1
    source.write_text(sound.replace("residual = sensor.tdoa +", "residual = -sensor.tdoa +"), encoding="utf-8")
    script = (
        "import json, nlosloc; events = [event for event, _ in nlosloc.simulate('paper', 20)];"
        f"print(json.dumps(nlosloc.validate(events, area={AREA}, map_events=3, nuts=0).attrs))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment, check=True)
    found = json.loads(run.stdout)
    assert not found["passed"]
    assert np.all([words in found["verdict"].split("\n")[0] for words in ("arithmetic", "MAP", "the posterior")])
