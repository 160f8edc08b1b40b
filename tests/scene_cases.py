"""Events with known mirror images, for the tests of `posterior`."""

import numpy as np
import shapely

import nlosloc

EMITTER = np.array([12.0, -7.0])
RING = np.array([[-60, -45], [55, -50], [70, 35], [-40, 60], [5, 48], [-68, 8], [10, -62], [62, -5]], dtype=float)
AS_STATED = dict.fromkeys(("rough", "fault", "noisy", "heavy", "late", "blocked", "shared_turn"), 0)
"""Priors under which the noise is exactly what the rows say."""
WEST, EAST, SOUTH, NORTH = (0, -90.0), (0, 95.0), (1, -80.0), (1, 85.0)


def image(*walls, emitter=EMITTER):
    """The emitter mirrored in each wall in turn. A wall is (axis, coordinate)."""
    point = np.array(emitter, dtype=float)
    for axis, coordinate in walls:
        point[axis] = 2 * coordinate - point[axis]
    return point


COURTYARD = np.array([image(wall) for wall in (NORTH, WEST, SOUTH, EAST, WEST, SOUTH, NORTH)] + [EMITTER])


def columns(sensors=RING, images=COURTYARD, seed=0, aoa_sigma=1.0, time_sigma=1.0, exact=False):
    offsets = np.asarray(images, dtype=float) - sensors
    noise = np.random.default_rng(seed).standard_normal((2, len(offsets))) * (not exact)
    return {
        "x_m": np.array(sensors, dtype=float)[:, 0],
        "y_m": np.array(sensors, dtype=float)[:, 1],
        "aoa_deg": np.degrees(np.arctan2(offsets[:, 1], offsets[:, 0])) + aoa_sigma * noise[0],
        "aoa_sigma_deg": aoa_sigma,
        "toa_m": np.hypot(*offsets.T) + time_sigma * noise[1],
        "toa_sigma_m": time_sigma,
        "walls_deg": "0|90",
    }


def event_of(table, **changes):
    """A change to None drops the column."""
    return nlosloc.make_event(**{name: value for name, value in (table | changes).items() if value is not None})


def outline(fix):
    return shapely.MultiPolygon([(outer, holes) for outer, *holes in fix.region.polygons])


def holds(fix, point):
    return any(part.contains(shapely.Point(point)) for part in outline(fix).geoms)


def error(fix, point=EMITTER):
    return float(np.hypot(fix.x_m - point[0], fix.y_m - point[1]))
