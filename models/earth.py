"""The Earth's curve: how far what a sensor reads on the WGS 84 ellipsoid is from what it would read on a plane.

An event's plane is the azimuthal equidistant projection about its origin, so (x, y) is the end of the geodesic of
that length and direction. A path is a taut string: straight if it clears the surface, and otherwise laid along it.
"""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.compiled import compilable, compiled, wrap
from nlosloc.models.geometry import Floats
from nlosloc.models.readings.angle import bearing
from nlosloc.models.readings.length import path_length

RADIUS, FLATTENING = 6_378_137.0, 1 / 298.257223563
REFRACTION = 4 / 3
"""The air bends radio as if the Earth were this much larger. It decides only what counts as above the horizon."""
_STEP_M = 100.0

Vector = tuple[float, float, float]


class Earth(NamedTuple):
    """Where a plane touches the Earth: at this latitude in radians, at the point (x, y) of the plane."""

    latitude: float
    x: float
    y: float


class Bend(NamedTuple):
    """What the curve adds to a path's angle, its rise above the horizontal, and its length."""

    aoa: float
    tilt: float
    length: float
    in_view: bool
    """Whether the emitter is above the sensor's radio horizon."""


@compilable
def ground(earth: Earth, x: float, y: float) -> tuple[Vector, Vector]:
    """The Earth-centred point under (x, y), and its upward normal, by Vincenty's solution of the direct problem."""
    f, east, north = FLATTENING, x - earth.x, y - earth.y
    distance = math.sqrt(east * east + north * north)
    sin_az, cos_az = (east / distance, north / distance) if distance > 0 else (0.0, 1.0)
    reduced = math.atan2((1 - f) * math.sin(earth.latitude), math.cos(earth.latitude))
    sin_u, cos_u = math.sin(reduced), math.cos(reduced)
    start, sin_alpha = math.atan2(sin_u, cos_u * cos_az), cos_u * sin_az
    cos2_alpha = 1 - sin_alpha * sin_alpha
    u2 = cos2_alpha * (1 / (1 - f) ** 2 - 1)
    a = 1 + u2 / 16384 * (4096 + u2 * (-768 + u2 * (320 - 175 * u2)))
    b = u2 / 1024 * (256 + u2 * (-128 + u2 * (74 - 47 * u2)))
    arc = plain_arc = distance / (RADIUS * (1 - f) * a)
    for _ in range(3):  # Each pass gains three digits.
        middle = math.cos(2 * start + arc)
        arc = plain_arc + b * math.sin(arc) * (middle + b / 4 * math.cos(arc) * (2 * middle * middle - 1))
    sin_arc, cos_arc, middle = math.sin(arc), math.cos(arc), math.cos(2 * start + arc)
    c = f / 16 * cos2_alpha * (4 + f * (4 - 3 * cos2_alpha))
    lag = (1 - c) * f * sin_alpha * (arc + c * sin_arc * (middle + c * cos_arc * (2 * middle * middle - 1)))
    # The point on the auxiliary sphere, turned back about the axis by the longitude's lag.
    first, second = cos_u * cos_arc - sin_u * sin_arc * cos_az, sin_arc * sin_az
    px, py = first * math.cos(lag) + second * math.sin(lag), second * math.cos(lag) - first * math.sin(lag)
    pz = sin_u * cos_arc + cos_u * sin_arc * cos_az
    norm = math.sqrt(px * px + py * py + (pz / (1 - f)) ** 2)
    return (RADIUS * px, RADIUS * py, RADIUS * (1 - f) * pz), (px / norm, py / norm, pz / (1 - f) / norm)


@compiled
def mounts(earth: Earth, places: Floats) -> Floats:
    """(places, 4, 3): for each (x, y), its ground point, its upward normal, and the plane's +x and +y there.

    The plane's axes are laid so that the direction away from the origin is true, as the reader lays angles.
    """
    found = np.empty((len(places), 4, 3))
    for n in range(len(places)):
        x, y = places[n, 0], places[n, 1]
        outward = math.atan2(y - earth.y, x - earth.x)
        cos, sin = math.cos(outward), math.sin(outward)
        point, up = ground(earth, x, y)
        ahead = ground(earth, x + _STEP_M * cos, y + _STEP_M * sin)[0]
        behind = ground(earth, x - _STEP_M * cos, y - _STEP_M * sin)[0]
        for k in range(3):
            i, j = (k + 1) % 3, (k + 2) % 3
            radial = (ahead[k] - behind[k]) / (2 * _STEP_M)
            left = (up[i] * (ahead[j] - behind[j]) - up[j] * (ahead[i] - behind[i])) / (2 * _STEP_M)
            found[n, 0, k], found[n, 1, k] = point[k], up[k]
            found[n, 2, k], found[n, 3, k] = cos * radial - sin * left, sin * radial + cos * left
    return found


@compilable
def _polar(dx: float, dy: float, dz: float) -> Vector:
    return bearing(dx, dy), math.atan2(dz, path_length(dx, dy, 0.0)), path_length(dx, dy, dz)


@compilable
def bend(mount: Floats, sensor: Vector, emitter: Vector, under: tuple[Vector, Vector]) -> Bend:
    """`mount` is the sensor's entry of `mounts`, and `under` the emitter's `ground`. Both points are (x, y, height)."""
    point, up = under
    chord = turn = dx = dy = dz = 0.0
    for k in range(3):
        chord, turn = chord + (point[k] - mount[0, k]) ** 2, turn + (up[k] - mount[1, k]) ** 2
        ray = point[k] + emitter[2] * up[k] - mount[0, k] - sensor[2] * mount[1, k]
        dx, dy, dz = dx + ray * mount[2, k], dy + ray * mount[3, k], dz + ray * mount[1, k]
    aoa, rise, length = _polar(dx, dy, dz)
    in_view = True
    if turn > 1e-14:
        # The section between the two is a circle, to a few metres in 2,000 km.
        radius, angle = math.sqrt(chord / turn), 2 * math.asin(min(math.sqrt(turn) / 2, 1.0))
        low, high = max(sensor[2], 0.0), max(emitter[2], 0.0)
        near, far = math.sqrt(low * (2 * radius + low)), math.sqrt(high * (2 * radius + high))  # To each one's horizon.
        horizons = math.atan2(near, radius) + math.atan2(far, radius)
        in_view = angle <= horizons * math.sqrt(REFRACTION)
        if angle > horizons:
            straight = math.sqrt((high - low) ** 2 + (radius + low) * (radius + high) * turn)
            length += near + far + radius * (angle - horizons) - straight
    flat = _polar(emitter[0] - sensor[0], emitter[1] - sensor[1], emitter[2] - sensor[2])
    return Bend(wrap(aoa - flat[0]), rise - flat[1], length - flat[2], in_view)


@compiled
def bends(earth: Earth, sensors: Floats, emitters: Floats) -> Floats:
    """(emitters, sensors, 4): the fields of each `Bend`. Both arguments are (points, 3)."""
    found, mounted = np.empty((len(emitters), len(sensors), 4)), mounts(earth, sensors)
    for m in range(len(emitters)):
        emitter = (emitters[m, 0], emitters[m, 1], emitters[m, 2])
        under = ground(earth, emitter[0], emitter[1])
        for n in range(len(sensors)):
            one = bend(mounted[n], (sensors[n, 0], sensors[n, 1], sensors[n, 2]), emitter, under)
            found[m, n, 0], found[m, n, 1], found[m, n, 2] = one.aoa, one.tilt, one.length
            found[m, n, 3] = one.in_view
    return found
