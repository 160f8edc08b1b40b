from dataclasses import replace

import numpy as np
import pytest
from planted import miscalibrated
from report_cases import SQUARE, in_plain_view

import nlosloc
from nlosloc.comparisons.report import tables, words
from nlosloc.comparisons.report.findings import Findings
from nlosloc.models.fix import Mode


def findings_of(event, method="posterior"):
    fix = nlosloc.locate(event, method)
    return Findings(event, fix, {}, fix.check_sensors())


def test_a_clean_event_has_no_doubts():
    findings = findings_of(in_plain_view())
    assert words.where(findings).startswith(("The emitter is near x = 35.0", "The emitter is near x = 34.9"))
    assert (words.doubts(findings), words.blind_spots(findings)) == ([], None)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"turn_deg": -20}, "its angle reads about 20° too far clockwise. Check its compass,"),
        ({"late_m": 40}, "its time reads about 40 m late. Check its clock,"),
    ],
)
def test_a_fault_is_put_in_words(fault, expected):
    findings = findings_of(miscalibrated(in_plain_view(), "S3", **fault))
    assert words.headline(findings).endswith("check S3")
    assert any(doubt.startswith("Sensor S3 disagrees") and expected in doubt for doubt in words.doubts(findings))


def test_weak_evidence_is_called_weak():
    findings = findings_of(miscalibrated(in_plain_view(), "S3", turn_deg=20))
    check = replace(findings.check, suspects=(replace(findings.check.suspects[0], odds=15.2, rivals=("S1", "S2")),))
    doubt = words.doubts(replace(findings, check=check))[0]
    assert "may be at fault. The odds are only 15 to 1" in doubt
    assert doubt.endswith("could instead be in S1 or S2.")


def test_an_untrustworthy_fix_is_given_no_probability():
    findings = findings_of(in_plain_view())
    findings = replace(findings, fix=replace(findings.fix, status="inconsistent", message="Because."))
    assert "Do not rely" in words.where(findings)
    assert (words.how_sure(findings), words.doubts(findings)) == (None, ["Because."])


def test_an_ambiguous_fix_leads_with_its_likeliest_place():
    findings = findings_of(in_plain_view())
    fix = replace(findings.fix, status="ambiguous", modes=(Mode(1, 2, 0.6), Mode(70, 80, 0.4)))
    assert "likeliest is near x = 1.0" in words.where(replace(findings, fix=fix))
    assert [row[2] for row in tables.modes(replace(findings, fix=fix)).rows] == ["60%", "40%"]


def test_a_point_far_from_the_posterior_is_doubted():
    findings = findings_of(in_plain_view(), "tdoa-only")
    assert words.doubts(findings) == []
    assert "puts the emitter 50 m away" in words.doubts(replace(findings, fix=replace(findings.fix, x_m=85.0)))[0]


def test_geodetic_input_is_answered_in_degrees():
    event = in_plain_view(x_m=None, y_m=None, lat=SQUARE[:, 1] / 110_574, lon=30 + SQUARE[:, 0] / 111_319)
    assert "latitude 0.00049" in words.where(findings_of(event))


def test_unknown_paths_are_said_to_blunt_the_check():
    assert "at S2 and S4." in words.blind_spots(findings_of(in_plain_view(path=["los", "", "los", "", "los", "los"])))


def test_the_table_gives_measured_less_fitted():
    findings = findings_of(miscalibrated(in_plain_view(toa_sigma_m=0.01), "S2", turn_deg=2.0))
    table = tables.sensors(findings, findings.fix)
    assert dict(zip(table.headings, table.rows[1], strict=True))["angle residual (°)"] == "+2.0 (2.0σ)"
    assert np.all(np.array(table.rows)[:, 1] == "direct")


@pytest.mark.parametrize("sensor", ["S1", "S3"], ids=["the reference", "another"])
def test_a_row_that_is_wholly_wrong_has_its_misfits_against_the_others(sensor):
    findings = findings_of(miscalibrated(in_plain_view(), sensor, turn_deg=40, late_m=30))
    (row,) = [row for row in tables.sensors(findings, findings.fix).rows if row[0] == sensor]
    assert [float(cell.split()[0]) for cell in row[7:9]] == pytest.approx([40, 30], abs=1.5)


@pytest.mark.parametrize(("value", "text"), [(0.01234, "0.012"), (2.0, "2.0"), (9.97, "10"), (123456, "120,000")])
def test_numbers_have_two_digits(value, text):
    assert words.rounded(value) == text
