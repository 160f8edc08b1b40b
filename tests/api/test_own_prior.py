"""The user's own prior and reading, against the product of Gaussians and against geometry."""

import json
import math

import numpy as np
import pytest
import shapely
from scene_cases import AS_STATED, COURTYARD, EMITTER, NORTH, RING, columns, error, event_of, holds, image, outline
from scipy import stats

import nlosloc
from nlosloc import InputError, Priors
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.models.observations import Frame

METHODS = pytest.mark.parametrize("method", ["posterior", "quadrature"])
DIRECT = columns(RING[:4], [EMITTER] * 4, aoa_sigma=3, time_sigma=3) | {"path": "los"}
EVENT, PLAIN = (
    event_of(DIRECT),
    {"priors": Priors(**AS_STATED), "area": (-200, -200, 200, 200), "sampling": nlosloc.Sampling(ess=1200)},
)


def mean_of(fix):
    return np.array([fix.draws.posterior[name].mean() for name in ("x_m", "y_m")])


@METHODS
@pytest.mark.parametrize("width", [2.0, 0.3])
@pytest.mark.parametrize("given_as", ["prior", "extra"])
def test_a_gaussian_multiplies_the_posterior(method, width, given_as):
    alone, own = nlosloc.locate(EVENT, method, **PLAIN), stats.multivariate_normal(EMITTER + 1.5, width**2)
    covariance = np.linalg.inv(np.linalg.inv(alone.cov_m2) + np.eye(2) / width**2)
    mean = covariance @ (np.linalg.solve(alone.cov_m2, mean_of(alone)) + own.mean / width**2)
    fix = nlosloc.locate(EVENT, method, **PLAIN, **{given_as: lambda points, *_: own.logpdf(points) - 500})
    assert fix.status == "ok"
    assert mean_of(fix) == pytest.approx(mean, abs=0.2 * math.sqrt(covariance.max()))
    assert fix.cov_m2 == pytest.approx(covariance, abs=0.25 * covariance.max())


@METHODS
def test_a_polygon_holds_the_fix_its_draws_and_its_region(method):
    """A ring road, whose middle is no answer."""
    road = shapely.Point(EMITTER).buffer(3) - shapely.Point(EMITTER).buffer(2)
    fix = nlosloc.locate(EVENT, method, prior=road)
    assert road.intersects(shapely.Point(fix.x_m, fix.y_m))
    assert shapely.intersects_xy(road, fix.draws.posterior["x_m"], fix.draws.posterior["y_m"]).all()
    assert road.buffer(1e-6).contains(outline(fix))
    assert fix.region.area_m2 == pytest.approx(outline(fix).area)
    assert "at-edge" not in fix.reasons


@METHODS
def test_the_evidence_rises_as_a_true_polygon_shrinks(method):
    small, large = (nlosloc.locate(EVENT, method, prior=shapely.Point(EMITTER).buffer(r)) for r in (25, 75))
    assert small.diagnostics["log_evidence"] - large.diagnostics["log_evidence"] == pytest.approx(math.log(9), abs=0.15)


def test_a_polygon_tells_the_emitter_from_its_ghost():
    event = event_of(columns(RING[:5], [image(NORTH)] * 5), walls_deg="0")
    street = shapely.box(-200, -15, 200, 0)
    assert error(nlosloc.locate(event)) > 30
    assert holds(nlosloc.locate(event, prior=street), EMITTER)


@METHODS
def test_a_reading_of_the_paths_weighs_them(method):
    """The user knows how long the first path is."""
    event, length = event_of(columns(aoa_sigma=3, time_sigma=3)), math.dist(RING[0], COURTYARD[0])
    fix = nlosloc.locate(event, method, extra=lambda _, paths: stats.norm.logpdf(paths["length_m"][:, 0], length, 0.5))
    lengths = fix.draws.paths["length"][0, :, 0]
    assert (lengths.mean(), lengths.std()) == pytest.approx((length, 0.5), abs=0.15)
    assert fix.region.area_m2 < nlosloc.locate(event, method).region.area_m2


def test_an_area_of_polygons_keeps_the_default_prior_and_its_edge_counts():
    by_numbers, by_shape = (
        nlosloc.locate(EVENT, area=area) for area in ((-90, -90, 90, 90), shapely.box(-90, -90, 90, 90))
    )
    assert by_shape.diagnostics["log_evidence"] == pytest.approx(by_numbers.diagnostics["log_evidence"], abs=0.1)
    assert by_shape.reasons == ()
    assert nlosloc.locate(EVENT, area=shapely.box(-90, -90, EMITTER[0], 90)).reasons == ("at-edge",)


def test_polygons_and_functions_are_in_the_tables_coordinates():
    frame = Frame(48.0, 11.0)
    (lon, lat), (east, north) = to_lon_lat(frame, RING[:4]).T, to_lon_lat(frame, [EMITTER])[0]
    event = event_of(DIRECT, x_m=None, y_m=None, lat=lat, lon=lon)
    for prior in (shapely.box(east, 47.99, 11.01, 48.01), lambda points: np.where(points[:, 0] > east, 0, -np.inf)):
        fix = nlosloc.locate(event, prior=prior)
        assert east < fix.lon < east + 1e-4
        assert fix.lat == pytest.approx(north, abs=1e-4)
    with pytest.raises(InputError, match="has lat and lon, but the polygons do not"):
        nlosloc.locate(event, prior=shapely.box(0, 0, 900, 900))


def test_prior_draws_follow_it():
    box = shapely.box(0, -20, 30, 10)
    drawn = nlosloc.locate(EVENT, prior=box).to_arviz(prior=100)["prior"]
    assert shapely.intersects_xy(box, drawn["x_m"].values, drawn["y_m"].values).all()


@pytest.mark.parametrize("method", ["em", "distributed-em", "map", "nuts", "line-of-sight", "tdoa-only"])
@pytest.mark.parametrize(
    "own", [{"prior": shapely.box(0, 0, 9, 9)}, {"extra": lambda points, _: points[:, 0]}], ids=list
)
def test_other_methods_refuse_with_the_cure(method, own):
    with pytest.raises(InputError, match=f"{method} cannot take .* Use posterior or quadrature"):
        nlosloc.locate(EVENT, method, **own)


@METHODS
@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"prior": lambda points: 0.0}, r"prior gave the shape \(\)"),
        ({"prior": lambda points: np.full(len(points), np.nan)}, "prior gave NaN"),
        ({"extra": lambda points, _: points}, "extra gave the shape"),
        ({"extra": 3}, "Give a function"),
        ({"prior": shapely.LineString([(0, 0), (9, 9)])}, "has no polygon.*buffer it"),
        ({"prior": Priors()}, "priors="),
        ({"prior": "nowhere.geojson"}, "nowhere.geojson cannot be read"),
    ],
)
def test_what_is_no_prior_or_reading_is_refused(method, own, words):
    with pytest.raises(InputError, match=words):
        nlosloc.locate(EVENT, method, **own)


@METHODS
def test_a_prior_that_rules_the_data_out_gives_no_confident_fix(method):
    assert nlosloc.locate(EVENT, method, prior=shapely.box(100, 100, 110, 110)).status in ("inconsistent", "invalid")
    assert nlosloc.locate(EVENT, method, prior=lambda points: np.full(len(points), -np.inf)).status == "invalid"


@pytest.mark.slow
def test_the_command_takes_an_area_as_geojson(command, tmp_path):
    table, area, east = (
        tmp_path / "table.csv",
        tmp_path / "area, east.geojson",
        shapely.box(EMITTER[0] + 1, -90, 90, 90),
    )
    rows = zip(*(DIRECT[name] for name in ("x_m", "y_m", "aoa_deg")), strict=True)
    table.write_text("x_m,y_m,aoa_deg,aoa_sigma_deg\n" + "".join(f"{x},{y},{angle},3\n" for x, y, angle in rows))
    features = [{"type": "Feature", "geometry": each} for each in (None, shapely.geometry.mapping(east))]
    area.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert json.loads(command("locate", table, "--area", area, "--format", "jsonl").stdout)["x_m"] > EMITTER[0] + 1
    for call in (
        ["locate", "--method", "em"],
        ["validate", "--output", "checks"],
        ["network", "--method", "posterior"],
    ):
        assert "XMIN,YMIN,XMAX,YMAX" in command(*call, table, "--area", area).stderr
    assert "both the area and the output" in command("locate", table, "--area", area, "--output", area).stderr
    assert "FeatureCollection" in area.read_text()
