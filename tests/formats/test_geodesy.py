import math

import numpy as np
import pyproj
import pytest
from field_cases import (
    EMITTER,
    IMAGES,
    SENSORS,
    changed,
    geodetic,
    lat_lon,
    metres_apart,
    metric,
    read_one,
    read_quietly,
)
from hypothesis import example, given
from hypothesis import strategies as st

import nlosloc
from nlosloc import InputError
from nlosloc.formats.geo.geodesy import on_earth, to_lon_lat
from nlosloc.models.fix import Estimate, Mode
from nlosloc.models.observations import Frame

SVALBARD, FIJI = (78.2, 15.6), (-16.8, 180.0)


def _assert_rows_reach_images(event, site, scale, within):
    """Each sensor's angle and arrival, followed in the event's plane, must end at its image on the Earth."""
    first = scale * math.dist(SENSORS[0], IMAGES[0]) * event.measurements[1].arrival_sigma / (0.5 * scale)
    for row, image in zip(event.measurements, IMAGES, strict=True):
        end = (row.x, row.y) + (first + row.arrival) * np.array([math.cos(row.aoa), math.sin(row.aoa)])
        assert metres_apart(to_lon_lat(event.frame, end)[0, ::-1], lat_lon(site, scale * image)) < within


@given(st.tuples(st.floats(-90, 90), st.floats(-180, 180)))
@example(SVALBARD)
@example(FIJI)
@example((-90.0, 0.0))
def test_bearings_are_from_true_north_at_their_own_sensor(site):
    # Over these 6 km at 78° north, one north for all would miss by 25 m.
    _assert_rows_reach_images(read_one(geodetic(site, 40)), site, 40, within=0.05)


@pytest.mark.parametrize("site", [SVALBARD, FIJI])
@pytest.mark.parametrize("method", ["posterior", "em"])
def test_the_fix_is_on_the_emitter(site, method):
    fix = nlosloc.locate(read_one(geodetic(site)), method)
    assert metres_apart((fix.lat, fix.lon), lat_lon(site, EMITTER)) < 1
    record = fix.to_dict()
    origin = record["origin"]["lat"], record["origin"]["lon"]
    assert metres_apart(lat_lon(origin, np.array([fix.x_m, fix.y_m])), (record["lat"], record["lon"])) < 1e-3


def test_the_frame_depends_on_neither_row_order_nor_how_longitude_is_written():
    columns = geodetic(FIJI)
    other = {name: values[::-1] if np.ndim(values) else values for name, values in columns.items()}
    assert read_one(changed(other, lon=np.array(other["lon"]) % 360)).frame == read_one(columns).frame


def _projected(site, crs, scale=1.0):
    columns = geodetic(site, scale)
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(columns["lon"], columns["lat"])
    return changed(columns, lat=None, lon=None, x_m=x, y_m=y, walls_deg=None)


@pytest.mark.parametrize(
    ("crs", "site", "on_grid"),
    [
        ("EPSG:32633", (78.2, 20.0), True),  # Grid north is 5° from true north here.
        ("EPSG:31467", (50.1, 8.7), True),  # Another datum, with northing first.
        ("EPSG:3857", (60.0, 10.0), False),  # Twice the true scale.
        ("EPSG:2263", (40.7, -74.0), False),  # In feet.
        ("EPSG:3035", (38.7, -9.1), False),  # Not conformal.
    ],
)
def test_projected_coordinates(crs, site, on_grid):
    (event,) = read_quietly(_projected(site, crs, 10), crs=crs)
    assert event.frame.on_grid == on_grid
    _assert_rows_reach_images(event, site, 10, within=0.05)


def test_in_utm_the_fix_the_area_and_mathematical_angles_are_on_the_grid():
    east, north = 620_000, 8_680_000
    event = read_one(changed(metric(), x_m=SENSORS[:, 0] + east, y_m=SENSORS[:, 1] + north), crs=32633)
    assert [row.aoa for row in event.measurements] == pytest.approx([r.aoa for r in read_one(metric()).measurements])
    fix = nlosloc.locate(event, area=(east - 50, north - 50, east + 50, north + 50))
    assert math.dist((fix.x_m - east, fix.y_m - north), EMITTER) < 1
    assert pyproj.Proj(32633)(fix.lon, fix.lat) == pytest.approx((fix.x_m, fix.y_m), abs=1e-3)
    assert (fix.to_dict()["crs"], "origin" in fix.to_dict()) == ("32633", False)


@pytest.mark.parametrize("site", [SVALBARD, FIJI])
def test_the_area_is_in_longitude_and_latitude(site):
    (south, west), (north, east) = lat_lon(site, EMITTER - 30), lat_lon(site, EMITTER + 30)
    fix = nlosloc.locate(read_one(geodetic(site)), area=(west, south, east, north))
    assert fix.area.high - fix.area.low == pytest.approx([60, 60], abs=0.01)
    assert fix.status == "ok"


def test_areas_in_the_wrong_coordinates():
    event = read_one(geodetic(SVALBARD))
    with pytest.raises(InputError, match="longitude first"):
        nlosloc.locate(event, area=(-200, -200, 200, 200))
    fix = nlosloc.locate(event, area=(78.1, 15.5, 78.3, 15.7))
    assert (fix.reasons, fix.lat, "longitude first" in fix.message) == (("unusable",), None, True)
    with pytest.raises(InputError, match="XMIN"):
        nlosloc.locate(read_one(metric()), area=(175, 0, -175, 50))


@pytest.mark.parametrize(
    ("place", "words"), [((0, 0), "no fix"), ((-78.2, 15.6), "'S5' is 1"), ((782.0, 15.6), "past 90")]
)
def test_a_position_that_cannot_be_right_costs_only_its_row(place, words):
    columns = geodetic(SVALBARD)
    columns["lat"][4], columns["lon"][4] = place
    with pytest.warns(nlosloc.InputWarning, match=f"row 4.*{words}"):
        record = nlosloc.locate(nlosloc.read(columns)[0]).to_dict()
    assert (record["status"], len(record["sensors"]), words in record["dropped"][0]) == ("ok", 6, True)


@pytest.mark.parametrize(
    ("columns", "crs", "words"),
    [
        (metric(), "UTM", "not a known"),
        (metric(), "EPSG:4326", "not projected"),
        (geodetic(FIJI), 32633, "Leave it out"),
    ],
)
def test_unusable_projections(columns, crs, words):
    with pytest.raises(InputError, match=words):
        nlosloc.read(columns, crs=crs)


def test_the_places_of_an_ambiguous_fix_are_given_on_the_earth_too():
    modes = Mode(0.0, 0.0, 0.6), Mode(300.0, -400.0, 0.4)
    fix = on_earth(Estimate("ambiguous", "Two.", 0.0, 0.0, modes=modes), Frame(*SVALBARD))
    lat, lon = lat_lon(SVALBARD, np.array([300, -400]))
    assert fix.message == f"Two. As lat, lon: (78.200000, 15.600000) or ({lat:.6f}, {lon:.6f})."
    assert fix.reasons == ("several-places",)
