"""Wide networks, worked out with pyproj's Earth-centred coordinates and geodesics."""

import numpy as np
from pyproj import Geod, Transformer

import nlosloc

EARTH, CENTRED = Geod(ellps="WGS84"), Transformer.from_crs("EPSG:4979", "EPSG:4978")
RECEIVERS = np.array([[48.9, 9.2, 300], [47.5, 10.3, 750], [46.7, 7.6, 560], [48.0, 7.8, 280], [46.8, 9.5, 1200.0]])
"""Latitude, longitude and height."""


def straight(receivers, emitter):
    """The compass bearing, elevation and length of the straight line from each receiver."""
    rays = np.array(CENTRED.transform(*emitter)) - np.column_stack(CENTRED.transform(*receivers.T))
    lat, lon = np.radians(receivers[:, :2].T)
    east = -np.sin(lon) * rays[:, 0] + np.cos(lon) * rays[:, 1]
    outward = np.cos(lon) * rays[:, 0] + np.sin(lon) * rays[:, 1]
    north, up = np.cos(lat) * rays[:, 2] - np.sin(lat) * outward, np.sin(lat) * rays[:, 2] + np.cos(lat) * outward
    lengths = np.linalg.norm(rays, axis=1)
    return np.degrees(np.arctan2(east, north)), np.degrees(np.arcsin(up / lengths)), lengths


def along_the_surface(receivers, emitter):
    """The compass bearing and length of the geodesic from each receiver."""
    count = len(receivers)
    bearings, _, lengths = EARTH.inv(receivers[:, 1], receivers[:, 0], [emitter[1]] * count, [emitter[0]] * count)
    return np.array(bearings), np.array(lengths)


def flight(emitter, receivers=RECEIVERS, angles=False, sigma=10.0, **changes):
    """An event without noise, and its emitter. A change to None drops the column."""
    bearings, elevations, lengths = straight(receivers, emitter)
    table = dict(zip(("lat", "lon", "z_m"), receivers.T, strict=True))
    table |= {"toa_m": lengths, "toa_sigma_m": sigma, "emitter_z_m": emitter[2]}
    table |= {"bearing_deg": bearings, "elevation_deg": elevations, "aoa_sigma_deg": 0.05} if angles else {}
    return nlosloc.make_event(
        **{name: value for name, value in (table | changes).items() if value is not None}
    ), emitter


def miss(fix, emitter):
    return EARTH.inv(fix.lon, fix.lat, emitter[1], emitter[0])[2]
