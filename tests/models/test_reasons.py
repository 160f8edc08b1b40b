"""Reason codes: their table, its uses, and what is written of them."""

import ast
import csv
import io
import json
import re
import string
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from site_cases import log, loop

import nlosloc
from nlosloc.formats.writers.fixes import from_record, to_record, write_csv
from nlosloc.formats.writers.geojson import features
from nlosloc.models.fix import Estimate
from nlosloc.models.reasons import REASONS, overruled, reason, with_reasons

ROOT = Path(__file__).parents[2]
TWO_BEARINGS = {"lat": [48.0, 48.0], "lon": [11.0, 11.002], "bearing_deg": [45, 315], "aoa_sigma_deg": 1}


def test_the_docs_list_each_code_with_its_one_status():
    text = (ROOT / "docs/reference/output.md").read_text(encoding="utf-8")
    preamble, *groups = text.split("## Statuses and reasons")[1].split("\n## ")[0].split("\n### ")
    listed = {(code, "Any") for code in re.findall(r"`([a-z-]+)`, with any status", preamble)} | {
        (code, group.split("`")[1])
        for group in groups
        for codes in re.findall(r"^- (.+?):", group, re.MULTILINE)
        for code in re.findall(r"`([a-z-]+)`", codes)
    }
    known = {(reason(key).code, "Any" if key == "unrecorded" else status) for key, (status, _) in REASONS.items()}
    assert listed == known


def test_each_reason_is_used_and_is_given_the_values_that_its_words_need():
    folders = "api", "comparisons", "formats", "inference", "models", "network"
    trees = (ast.parse(path.read_text()) for folder in folders for path in (ROOT / folder).rglob("*.py"))
    calls = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    used = {
        (call.args[0].value, frozenset(each.arg for each in call.keywords))
        for call in calls
        if getattr(call.func, "id", None) == "reason"
    }
    needed = {key: {part[1] for part in string.Formatter().parse(text)} for key, (_, text) in REASONS.items()}
    assert used == {(key, frozenset(names - {None, "check", "subject"})) for key, names in needed.items()}


def test_the_gravest_reason_gives_the_status_and_a_remark_gives_none():
    remarked = with_reasons(Estimate(), None, reason("map-set-aside"))
    assert (remarked.status, remarked.reasons) == ("ok", ("map-set-aside",))
    fix = with_reasons(remarked, reason("no-fit.chance"), reason("impossible.depth", depth=1234.5, row="S1"))
    assert (fix.status, fix.reasons) == ("inconsistent", ("map-set-aside", "no-fit", "impossible"))
    assert "the area. The emitter is 1,230 m below even S1." in fix.message
    assert vars(overruled(fix, reason("map-set-aside"))) == vars(remarked)


def test_every_output_has_the_codes():
    fix = nlosloc.locate(replace(nlosloc.make_event(**TWO_BEARINGS), doubt="Hm."))
    assert (fix.status, fix.reasons[-2:]) == ("weak", ("direct-assumed", "table-in-doubt"))
    write_csv([fix], text := io.StringIO())
    header, row = csv.reader(text.getvalue().splitlines())
    assert (header[-2], fix.to_dict()["reasons"]) == ("reasons", list(fix.reasons))
    point = next(features([(fix.measured, fix)], "GeoJSON"))
    assert row[-2] == point["properties"]["reasons"] == fix.to_arviz().attrs["reasons"] == " ".join(fix.reasons)
    assert from_record(json.loads(json.dumps(to_record(fix, with_grounds=True)))).grounds == fix.grounds


def test_a_record_from_before_the_codes_keeps_its_status_and_its_message():
    fix = from_record(to_record(Estimate("ambiguous", "Two.")))
    assert (fix.status, fix.message, fix.reasons) == ("ambiguous", "Two.", ("unrecorded",))


def test_a_good_fix_has_none_and_an_invalid_one_has_its_own():
    (event,) = nlosloc.read(log(loop(1)))
    assert nlosloc.locate(event).reasons == ()
    assert nlosloc.locate(replace(event, measurements=event.measurements[:1]), "em").reasons == ("unusable",)


def test_a_track_keeps_a_doubt_about_the_table_and_adds_its_own():
    places = loop(12)
    places[6] += np.array([-60, 40])
    events = nlosloc.read(log(places))
    events[2], events[3] = replace(events[2], doubt="Hm."), replace(events[3], time=None)
    with pytest.warns(nlosloc.InputWarning, match="An event has no time"):
        found = {index: fix.reasons for index, fix in enumerate(nlosloc.track(events, speed=1.4)) if fix.reasons}
    assert found == {2: ("table-in-doubt",), 3: ("no-time",), 6: ("off-track",)}
