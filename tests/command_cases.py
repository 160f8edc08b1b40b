"""What the tests of commands on many events share."""

import json

from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.models.observations import Frame


def on_earth(table):
    lon, lat = to_lon_lat(Frame(lat=47.0, lon=8.0), table[["x_m", "y_m"]].to_numpy()).T
    return table.drop(columns=["x_m", "y_m"]).assign(lat=lat, lon=lon)


def records(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]
