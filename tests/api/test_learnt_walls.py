"""The file of walls: how `calibrate` writes it, and every command that reads it through `--site`."""

import json
import math
import shutil
import tomllib

import pyogrio
import pytest
import shapely
from command_cases import on_earth, records
from map_cases import collection
from site_cases import calibrated, loop, scattered
from wall_cases import YARD, in_the_yard

import nlosloc
from nlosloc.formats.geo.geodesy import to_metres
from nlosloc.models.observations import Frame

SITE = 'version = 3\n[priors]\nopen_if_unsaid = 0.1\n[walls]\nfile = "walls.geojson"\ncoordinates = "metres"\n'
WALK = loop(4)


def true_walls(**changes):
    sizes = {"sigma_m": [0.2, 0.4, 0.8], "sigma_deg": [0.3] * 3, "places": [9, 8, 7]}
    return collection(shapely.linestrings(YARD), **sizes | changes)


@pytest.fixture
def site(tmp_path):
    (tmp_path / "walls.geojson").write_text(json.dumps(true_walls()))
    (tmp_path / "site.toml").write_text(SITE)
    table = in_the_yard(WALK)
    table.assign(time_s=table["event"].str[1:].astype(float)).to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "site.toml"


@pytest.fixture(scope="module")
def in_degrees():
    return calibrated(on_earth(in_the_yard(scattered(16), walls=YARD[:2])))


def test_walls_on_the_earth_are_saved_for_any_gis_and_give_the_same_fix(in_degrees, tmp_path):
    site, walls = in_degrees.save(tmp_path / "yard.toml")
    assert tomllib.loads(site.read_text())["walls"] == {"file": "yard.walls.geojson", "coordinates": "degrees"}
    about, _, lines, _ = pyogrio.raw.read(walls)
    assert (about["crs"], list(about["fields"])) == ("EPSG:4326", ["name", "sigma_m", "sigma_deg", "places"])
    middles = to_metres(Frame(lat=47.0, lon=8.0), shapely.get_coordinates(shapely.centroid(shapely.from_wkb(lines))))
    assert shapely.multilinestrings(shapely.linestrings(YARD)).distance(shapely.points(middles)).max() < 1.5
    (event,) = nlosloc.read(on_earth(in_the_yard(WALK[:1], walls=YARD[:2])))
    saved, held = (nlosloc.locate(event, site=each) for each in (site, in_degrees))
    assert saved.uses_map
    assert (saved.lat, saved.lon) == (held.lat, held.lon)
    with pytest.warns(nlosloc.InputWarning, match="walls are in degrees, and the table in metres"):
        assert not nlosloc.locate(nlosloc.read(in_the_yard(WALK[:1]))[0], site=site).uses_map


def test_it_replaces_its_own_walls_and_never_a_file_of_the_users(in_degrees, tmp_path):
    (mine := tmp_path / "site.walls.geojson").write_text(text := json.dumps(true_walls()))
    for _ in range(2):
        assert [path.name for path in in_degrees.save(tmp_path / "site.toml")] == ["site.toml", "site.walls-2.geojson"]
    assert mine.read_text() == text


def test_walls_that_it_had_stay_unless_new_ones_are_learnt_or_none_are_wanted(site):
    table = in_the_yard(WALK, direct=1)
    with pytest.warns(nlosloc.InputWarning, match="keeps the walls that it had"):
        calibrated(table).save(site)
    assert tomllib.loads(site.read_text())["walls"]["file"] == "walls.geojson"
    calibrated(table, walls=False).save(site)
    assert "walls" not in tomllib.loads(site.read_text())
    assert site.with_name("walls.geojson").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "walls.geojson"),
        ("", "walls.geojson"),
        ('{"features": [', "not JSON"),
        ("[]", "walls.geojson"),
        (json.dumps(true_walls(sigma_m=[1, -1, 1])), "sigma_m"),
        (json.dumps(true_walls(sigma_deg=[1, None, 1])), "sigma_deg"),
        (json.dumps(collection([shapely.box(0, 0, 5, 5)], sigma_m=[1], sigma_deg=[1])), "coordinates"),
        (json.dumps(collection(shapely.linestrings([[(1, 1), (1, 1)]]), sigma_m=[1], sigma_deg=[1])), "two ends"),
    ],
)
def test_a_bad_file_of_walls_is_named_with_its_cure(site, text, words):
    walls = site.with_name("walls.geojson")
    walls.unlink() if text is None else walls.write_text(text)
    with pytest.raises(nlosloc.InputError, match=f"{words}.*Calibrate again"):
        nlosloc.locate(nlosloc.read(site.with_name("log.csv"))[0], site=site)


def test_metres_that_are_said_to_be_degrees_are_refused(site):
    site.write_text(SITE.replace("metres", "degrees"))
    site.with_name("walls.geojson").write_text(json.dumps(true_walls()).replace("62.0", "620.0"))
    with pytest.raises(nlosloc.InputError, match=r"walls\.geojson is not in longitude and latitude"):
        nlosloc.locate(nlosloc.read(site.with_name("log.csv"))[0], site=site)


def test_a_track_uses_them(site):
    for fix, place in zip(nlosloc.track(nlosloc.read(site.with_name("log.csv")), site=site), WALK, strict=True):
        assert (fix.uses_map, math.dist((fix.x_m, fix.y_m), place) < 3) == (True, True)


def test_walls_that_fit_no_event_get_a_warning_and_cost_nothing(command, site):
    in_the_yard(scattered(10), walls=-YARD * 1.3).to_csv(site.with_name("log.csv"), index=False)
    done = command("locate", "log.csv", "--site", site, "--format", "jsonl")
    assert "take the site's walls" in done.stderr
    for fix, place in zip(records(done), scattered(10), strict=True):
        assert math.dist((fix["x_m"], fix["y_m"]), place) < 2 * fix["cep90_m"]


def test_the_page_draws_them_by_their_doubt(command, site, browser):
    fixes = records(command("locate", "log.csv", "--site", site, "--format", "jsonl", "--plot", "page.html"))
    assert {name for fix in fixes for path in fix["sensors"] for name in path["buildings"]} == {
        f"wall {k}" for k in "123"
    }
    with browser.new_page(offline=True) as page:
        page.goto(site.with_name("page.html").as_uri(), timeout=120_000)
        layers = "drawings.filter(each => each.keys[0] == 'learnt wall').map(each => each.layer)"
        drawn = page.evaluate(f"{layers}.map(layer => [layer.options.opacity, layer.toGeoJSON().geometry.coordinates])")
    alphas = [alpha for alpha, _ in drawn[1::2]]
    assert alphas == sorted(set(alphas), reverse=True)
    for (_, (band,)), ends, sigma in zip(drawn[::2], YARD, (0.2, 0.4, 0.8), strict=True):
        outline = shapely.LineString(band)
        assert outline.distance(shapely.Point(ends.mean(axis=0))) == pytest.approx(1.645 * sigma, rel=0.02)


@pytest.mark.slow
def test_calibrate_writes_them_and_the_report_and_the_nodes_use_them(command, tmp_path):
    in_the_yard(scattered(24)).to_csv(tmp_path / "earlier.csv", index=False)
    in_the_yard(WALK, seed=1).to_csv(tmp_path / "log.csv", index=False)
    done = command("calibrate", "earlier.csv", "--output", "s.toml", "--plot", "s.png", "--netcdf", "s.nc")
    assert "Wrote s.toml and s.walls.geojson." in done.stderr
    (tmp_path / "moved").mkdir()
    for name in ("s.toml", "s.walls.geojson"):
        shutil.move(tmp_path / name, tmp_path / "moved")
    flags = "log.csv", "--site", "moved/s.toml"
    fixes = records(command("locate", *flags, "--format", "jsonl"))
    assert all(fix["diagnostics"]["p_map"] > 0.9 for fix in fixes)
    assert records(command("network", *flags, "--format", "jsonl", "--method", "posterior")) == fixes
    assert command("report", *flags, "--event", "e000", "--output", "r.html").returncode == 0
    assert "<td>wall 1</td>" in (tmp_path / "r.html").read_text()
    refused = command("locate", *flags, "--output", "moved/s.walls.geojson")
    assert (refused.returncode, "site's walls" in refused.stderr) == (2, True)
    assert command("calibrate", "earlier.csv", "--output", "moved/s.toml", "--no-walls").returncode == 0
    assert "walls" not in tomllib.loads((tmp_path / "moved/s.toml").read_text())
