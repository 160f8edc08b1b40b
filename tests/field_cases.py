"""A scene worked out by the image method, and put on the Earth through Earth-centred coordinates, without pyproj."""

import csv
import io
import math
import warnings

import numpy as np
import pytest

import nlosloc

LIGHT = 299_792_458.0
EMITTER = np.array([20.0, 10.0])
SENSORS = np.array([[-60.0, -20], [70, -35], [55, 48], [-35, 52], [5, -45], [-75, 25], [80, 15]])
# Direct, then off the walls y = 70, x = -90, x = 100 and y = -60; direct; and off y = 70 again.
IMAGES = np.array([[20.0, 10], [20, 130], [-200, 10], [180, 10], [20, -130], [20, 10], [20, 130]])
NAMES = [f"S{number}" for number in range(1, len(SENSORS) + 1)]
_A, _E2 = 6_378_137.0, 6.69437999014e-3


def metric(scale=1.0):
    rays = scale * (IMAGES - SENSORS)
    lengths = np.hypot(*rays.T)
    return {
        "sensor": NAMES,
        "x_m": (scale * SENSORS[:, 0]).tolist(),
        "y_m": (scale * SENSORS[:, 1]).tolist(),
        "aoa_deg": (np.degrees(np.arctan2(rays[:, 1], rays[:, 0])) % 360).round(6).tolist(),
        "aoa_sigma_deg": 0.5,
        "tdoa_m": (lengths - lengths[0]).round(6).tolist(),
        "tdoa_sigma_m": 0.5 * scale,
        "walls_deg": "0|90",
    }


def centred(lat, lon):
    lat, lon = math.radians(lat), math.radians(lon)
    radius = _A / math.sqrt(1 - _E2 * math.sin(lat) ** 2)
    return radius * np.array([math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), (1 - _E2) * math.sin(lat)])


def east_north(lat, lon):
    lat, lon = math.radians(lat), math.radians(lon)
    north = [-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat)]
    return np.array([[-math.sin(lon), math.cos(lon), 0], north])


def lat_lon(site, point):
    """Of a point so many metres east and north of the site."""
    x, y, z = centred(*site) + point @ east_north(*site)
    return math.degrees(math.atan2(z, (1 - _E2) * math.hypot(x, y))), math.degrees(math.atan2(y, x))


def metres_apart(one, other):
    return float(np.linalg.norm(centred(*one) - centred(*other)))


def geodetic(site, scale=1.0):
    places = [lat_lon(site, scale * sensor) for sensor in SENSORS]
    rays = [centred(*lat_lon(site, scale * image)) - centred(*at) for image, at in zip(IMAGES, places, strict=True)]
    bearings = [math.degrees(math.atan2(*east_north(*at) @ ray)) % 360 for at, ray in zip(places, rays, strict=True)]
    lat, lon = map(list, zip(*places, strict=True))
    return changed(metric(scale), x_m=None, y_m=None, aoa_deg=None, lat=lat, lon=lon, bearing_deg=bearings)


def changed(columns, **changes):
    """None removes a column."""
    return {name: values for name, values in (columns | changes).items() if values is not None}


def rows_of(columns):
    count = len(columns["sensor"])
    filled = [list(values) if np.ndim(values) else [values] * count for values in columns.values()]
    return [list(columns), *([str(cell) for cell in row] for row in zip(*filled, strict=True))]


def text_of(rows, delimiter=",", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, **{"lineterminator": "\n"} | options).writerows(rows)
    return stream.getvalue()


def saved(path, content):
    """Columns, rows, text or bytes."""
    content = rows_of(content) if isinstance(content, dict) else content
    content = text_of(content) if isinstance(content, list) else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_one(source, **options):
    (event,) = nlosloc.read(source, **options)
    assert event.problem is None
    return event


def read_quietly(source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nlosloc.InputWarning)
        return nlosloc.read(source, **options)


def assert_same(event, expected, within=1e-9):
    assert event.problem is None
    assert (event.sensors, event.reference) == (expected.sensors, expected.reference)
    for row, wanted in zip(event.measurements, expected.measurements, strict=True):
        for name in ("x", "y", "aoa_sigma", "aoa_bound", "arrival", "arrival_sigma"):
            assert getattr(row, name) == pytest.approx(getattr(wanted, name), abs=within), name
        assert (row.walls, row.path, row.aoa is None) == (wanted.walls, wanted.path, wanted.aoa is None)
        assert row.aoa is None or abs(math.remainder(row.aoa - wanted.aoa, math.tau)) < within


LAYOUTS = [
    "Date,Time,Easting,Northing,Azimuth,course,tag\n2025-05-04,6:10 pm,7.35388,46.20179,(49),5,a\n"
    "13/05/25,06:17,7.36166,46.20134,320-,,b",
    "id,Lat_A,Lon_A,Bearing_A,Lat_B,Lon_B,Bearing_B\n3,46.2,7.35,52,46.19,7.36,332",
    "sensor,x_m,y_m,toa_ticks,ref_sensor\na,0,0,4294967290,b\nb,9,1,12,b",
    '{"id": 1, "meta": {"rx": [{"node": "a", "at": {"lat": 1, "lon": 2}, "toa_ns": 5}, '
    '{"lat": 1.1, "lon": 2, "toa_ns": 9}]}}',
    '[\n{"x_m": 0, "y_m": 0, "aoa_deg": 5},\n{"x_m": 9, "y_m": 0, "aoa_deg": 95, "walls_deg": [0, 90]}]',
    "1750000000000, 320.0, 5.2, -58.6, 433920000, ULA, 436, VAN, 46.2, 7.35, 90.0, 91.0, GPS, R, R, R, R, 0.2, 0.3 \n"
    * 2,
    "<DATA><STATION_ID>N</STATION_ID><TIME>1750000000000</TIME><FREQUENCY>433.92</FREQUENCY><LOCATION><LATITUDE>46.2"
    "</LATITUDE><LONGITUDE>7.3</LONGITUDE><HEADING>5</HEADING></LOCATION><DOA>186</DOA></DATA>" * 2,
    '{"station_id": "N", "tStamp": 1750000000000, "latitude": "46.2", "longitude": "7.3", "gpsBearing": "0", '
    '"radioBearing": "186.0", "freq": 433920000, "antType": "ULA"}\n' * 2,
]
"""One small file of each layout, for fuzzing."""
