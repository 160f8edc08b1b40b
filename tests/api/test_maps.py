"""`--map` on the command line."""

import json
import math

import pandas as pd
import pytest
import shapely
from map_cases import collection
from shapely import affinity

import nlosloc
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.models.observations import Frame

MAP = ("--map", "s.map.geojson")


@pytest.fixture
def street(command, tmp_path):
    assert "s.map.geojson" in command("simulate", "street", "--events", 8, "--output", "s.csv").stderr
    return json.loads((tmp_path / "s.map.geojson").read_text())


def records(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.slow
def test_the_simulated_map_serves_the_flag_the_site_file_workers_and_python_alike(command, tmp_path, street):
    (tmp_path / "here").mkdir()
    (tmp_path / "here/site.toml").write_text('version = 1\n[map]\nfile = "../s.map.geojson"\nsigma_m = 0.5\n')
    fixes = records(command("locate", "s.csv", *MAP, "--map-sigma", 0.5, "--format", "jsonl"))
    assert records(command("locate", "s.csv", "--site", "here/site.toml", "--format", "jsonl", "--workers", 2)) == fixes
    assert nlosloc.locate(nlosloc.read(tmp_path / "s.csv")[0], map=street, map_sigma=0.5).to_dict() == fixes[0]
    truth = pd.read_csv(tmp_path / "s.truth.csv")[["x_m", "y_m"]].to_numpy()
    assert max(math.dist((fix["x_m"], fix["y_m"]), at) for fix, at in zip(fixes, truth, strict=True)) < 4
    assert any(name.startswith("block") for path in fixes[0]["sensors"] for name in path["buildings"])


def test_a_wrong_map_is_set_aside_and_warned_of(command, tmp_path, street):
    shapes = [affinity.translate(shapely.geometry.shape(each["geometry"]), 21, 21) for each in street["features"]]
    (tmp_path / "off.geojson").write_text(json.dumps(collection(shapes)))
    done = command("locate", "s.csv", "--map", "off.geojson", "--format", "jsonl")
    assert "The map does not fit" in done.stderr
    plain = records(command("locate", "s.csv", "--format", "jsonl"))
    for fix, other in list(zip(records(done), plain, strict=True))[3:]:
        assert "The map does not fit" in fix["message"]
        assert fix["region"] == other["region"]


def test_geojson_has_each_building_once_and_the_legs(command, tmp_path, street):
    table, frame = pd.read_csv(tmp_path / "s.csv"), Frame(lat=0.0, lon=30.0)
    table["lon"], table["lat"] = to_lon_lat(frame, table[["x_m", "y_m"]].to_numpy()).T
    table.drop(columns=["x_m", "y_m"]).to_csv(tmp_path / "geo.csv", index=False)
    shapes = [shapely.geometry.shape(each["geometry"]) for each in street["features"]]
    shapes = [shapely.transform(shape, lambda xy: to_lon_lat(frame, xy)) for shape in shapes]
    (tmp_path / "geo.json").write_text(json.dumps(collection(shapes, name=list("abcdefghij"), height=[30] * 10)))
    features = json.loads(command("locate", "geo.csv", "--map", "geo.json", "--format", "geojson").stdout)["features"]
    drawn = [(each["properties"], shapely.geometry.shape(each["geometry"])) for each in features]
    buildings = [(about["name"], shape) for about, shape in drawn if about["kind"] == "building"]
    assert sorted(name for name, _ in buildings) == list("abcdefghij")
    legs = [(about["buildings"], line) for about, line in drawn if about.get("path") == "mapped"]
    assert len(legs) > 30
    for names, line in legs:
        assert dict(buildings)[names[0]].distance(shapely.Point(line.coords[1])) < 3 / 111e3


@pytest.mark.slow
def test_the_plot_and_the_report_show_the_buildings(command, tmp_path, street):
    ax = nlosloc.locate(nlosloc.read(tmp_path / "s.csv")[0], map=street).plot()
    assert {"building", "path off buildings"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert command("report", "s.csv", *MAP, "--output", "r.html").returncode == 0
    page = (tmp_path / "r.html").read_text()
    assert all(words in page for words in (">buildings<", ">block "))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--map", "none.geojson"], "none.geojson: No such file"),
        (["--map-sigma", 2], "Give --map too"),
        ([*MAP, "--map-sigma", 0], "sigma is 0"),
        ([*MAP, "--output", "s.map.geojson"], "both the map and the output"),
    ],
)
def test_refusals(command, street, flags, words):
    done = command("locate", "s.csv", *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_other_methods_say_that_they_only_draw_it():
    ((event, _),) = nlosloc.simulate("open")
    with pytest.warns(nlosloc.InputWarning, match="Only the method posterior uses a map"):
        fix = nlosloc.locate(event, "line-of-sight", map=collection([shapely.box(0, 0, 9, 9)]))
    assert fix.x_m == nlosloc.locate(event, "line-of-sight").x_m
