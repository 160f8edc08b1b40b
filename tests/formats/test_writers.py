import csv
import io
import json
import math
from dataclasses import replace

import numpy as np
import pyogrio.raw
import pytest
import shapely
from field_cases import EMITTER, NAMES, geodetic, lat_lon, metres_apart, metric, read_one
from hypothesis import given
from hypothesis import strategies as st
from shapely.geometry import shape

import nlosloc
from nlosloc import InputError
from nlosloc.formats.geo.date_line import cut_polygon
from nlosloc.formats.writers.fixes import WRITERS
from nlosloc.formats.writers.geojson import write_geojson
from nlosloc.formats.writers.output import check_distinct, replacing
from nlosloc.models.fix import Estimate

SITE = (48.14, 11.57)


def _written(form, *fixes):
    stream = io.StringIO()
    if form == "geojson":
        write_geojson([(fix.measured, fix) for fix in fixes], stream)
    else:
        WRITERS[form](fixes, stream)
    return stream.getvalue()


@pytest.fixture(scope="module")
def fix():
    return nlosloc.locate(read_one(geodetic(SITE)))


def test_the_formats_agree(fix):
    record = json.loads(_written("jsonl", fix))
    (row,) = csv.DictReader(io.StringIO(_written("csv", fix)))
    table = dict(zip(*map(str.split, _written("table", fix).splitlines()), strict=False))
    for name in ("x_m", "y_m", "lat", "lon"):
        assert record[name] == float(row[name]) == getattr(fix, name)
    assert [float(row[f"cov_{axes}_m2"]) for axes in ("xx", "xy", "xy", "yy")] == np.ravel(record["cov_m2"]).tolist()
    assert {"lat": float(row["origin_lat"]), "lon": float(row["origin_lon"])} == record["origin"]
    assert (float(table["lat"]), float(table["lon"])) == pytest.approx((fix.lat, fix.lon), abs=1e-7)


def test_json_is_strict():
    record = json.loads(_written("jsonl", Estimate("invalid", "why", diagnostics={"r_hat": math.nan})))
    assert (record["x_m"], record["diagnostics"]) == (None, {"r_hat": None})


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@A1", "\t=1", "a\r=1"])
def test_a_name_stays_text_in_a_spreadsheet(name):
    _, row = csv.reader(io.StringIO(_written("csv", Estimate("ok", x_m=-1.5, y_m=0.0, event=name)), newline=""))
    assert row[0] == ("a\n=1" if name[0] == "a" else "'" + name)
    assert row[3] == "-1.5"


def test_a_name_cannot_drive_the_terminal():
    text = _written("table", Estimate("invalid", "\x9b2J\u202e", event="[red]\x1b[2J\n"))
    assert all(line.isprintable() for line in text.splitlines())
    assert r"[red]\x1b[2J\n" in text


def test_gdal_reads_the_geojson(fix, tmp_path):
    unplaced = nlosloc.locate(nlosloc.read(geodetic(SITE) | {"lat": "north", "event": "bad"})[0])
    (tmp_path / "f.geojson").write_text(_written("geojson", unplaced, fix))
    about, _, geometries, fields = pyogrio.raw.read(tmp_path / "f.geojson")
    columns, shapes = dict(zip(about["fields"], fields, strict=True)), shapely.from_wkb(geometries)
    assert about["crs"] == "EPSG:4326"
    nothing, point = shapes[columns["kind"] == "fix"]
    (region,) = shapes[columns["kind"] == "region"]
    assert nothing is None
    assert metres_apart((point.y, point.x), lat_lon(SITE, EMITTER)) < 1
    assert region.is_valid
    assert region.contains(point)
    assert all(polygon.exterior.is_ccw for polygon in region.geoms)
    assert columns["sensor"][columns["kind"] == "sensor"].tolist() == NAMES
    paths = shapes[columns["kind"] == "path"]
    assert [len(path.coords) for path in paths] == [2, 3, 3, 3, 3, 2, 3]
    # S2 hears the wall y = 70, at the point between itself and the emitter's image.
    assert metres_apart(paths[1].coords[1][::-1], lat_lon(SITE, np.array([20 + 50 * 60 / 165, 70]))) < 2


def test_rings_are_wound_by_the_right_hand_rule_whatever_the_method_gave(fix):
    square = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    wrong = replace(fix, region=replace(fix.region, polygons=((9 * square[::-1], square),)))
    (polygon,) = shape(json.loads(_written("geojson", wrong))["features"][1]["geometry"]).geoms
    assert (polygon.exterior.is_ccw, polygon.interiors[0].is_ccw) == (True, False)


def test_nothing_is_drawn_round_the_world():
    site = lat_lon((-16.8, 180.0), -EMITTER)
    features = json.loads(_written("geojson", nlosloc.locate(read_one(geodetic(site)))))["features"]
    region = shape(features[1]["geometry"])
    assert region.is_valid
    assert (region.bounds[0], region.bounds[2]) == (-180, 180)
    assert max(shape(feature["geometry"]).length for feature in features) < 0.01


@given(st.lists(st.floats(1, 3), min_size=12, max_size=30), st.floats(-2.5, 2.5).filter(lambda x: abs(x) > 1e-6))
def test_cutting_keeps_the_polygon(radii, shift):
    turns = np.linspace(0.1, 0.1 + math.tau, len(radii), endpoint=False)
    outline = np.column_stack([180 + shift + radii * np.cos(turns), radii * np.sin(turns)])
    whole = shapely.Polygon(outline, [shapely.Point(180 + shift, 0).buffer(0.61, 3).exterior.coords])
    rings = [[((x + 180) % 360 - 180, y) for x, y in ring.coords] for ring in (whole.exterior, *whole.interiors)]
    pieces = [shapely.Polygon(shell, holes) for shell, *holes in cut_polygon(rings)]
    assert all(piece.exterior.is_ccw and piece.bounds[2] - piece.bounds[0] < 7 for piece in pieces)
    moved = [shapely.transform(piece, lambda points: points + [360, 0] * (points[:, :1] < 0)) for piece in pieces]
    assert shapely.union_all(moved).symmetric_difference(whole).area < 1e-9


def test_a_ring_round_the_pole_is_closed_over_it():
    ((shell,),) = cut_polygon([[(-120, 89), (0, 89), (120, 89), (-120, 89)]])
    assert shapely.Polygon(shell).equals(shapely.box(-180, 89, 180, 90))


def test_geojson_refuses_plain_metres():
    with pytest.raises(InputError, match="--crs"):
        _written("geojson", nlosloc.locate(read_one(metric())))


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def fail():
        with replacing(path) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    path = tmp_path / "fixes.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_replacing_keeps_links_and_permissions(tmp_path):
    path, link = tmp_path / ("long" * 62), tmp_path / "link"
    path.touch(0o600)
    link.symlink_to(path)
    with replacing(link) as draft:
        draft.write_text("new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o600, True)


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_another_name_for_the_input_is_no_output(tmp_path, link):
    (tmp_path / "a").touch()
    getattr(tmp_path / "b", link)(tmp_path / "a")
    with pytest.raises(InputError, match="both the input and the output"):
        check_distinct(input=tmp_path / "a", output=tmp_path / "b")
