"""Maps, and events among their buildings that the image method traces with none of the product's routes."""

import math

import numpy as np
import shapely
from shapely import affinity

import nlosloc
from nlosloc.formats.maps.cutting import district_of
from nlosloc.models.simulation.raytrace import strongest_path


def collection(shapes, **properties):
    """Each property is a list, with a value for each shape."""
    features = [
        {"type": "Feature", "geometry": shape.__geo_interface__, "properties": {k: v[n] for k, v in properties.items()}}
        for n, shape in enumerate(shapes)
    ]
    return {"type": "FeatureCollection", "features": features}


def walls_of(shapes):
    lines = [np.array(getattr(shape, "exterior", shape).coords) for shape in shapes]
    return np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])


def district(shapes, event, sigma=None, **properties):
    return district_of(nlosloc.read_map(collection(shapes, **properties), sigma), event)


def town(seed=0, side=4):
    """Blocks of uneven size and direction, about 70 m apart."""
    rng, middles = np.random.default_rng(seed), 70 * (np.arange(side) - (side - 1) / 2)
    blocks = (shapely.box(-w, -h, w, h) for w, h in rng.uniform(14, 24, (side**2, 2)))
    places = np.stack(np.meshgrid(middles, middles), axis=-1).reshape(-1, 2) + rng.uniform(-4, 4, (side**2, 2))
    turned = (affinity.rotate(block, rng.uniform(-25, 25)) for block in blocks)
    return [affinity.translate(block, *place) for block, place in zip(turned, places, strict=True)]


def surveyed(shapes, seed=0, missing=0.1):
    """As a public map has them: each about 1 m and 1° off, and some left out."""
    rng = np.random.default_rng(seed)
    moved = [affinity.translate(affinity.rotate(shape, rng.normal()), *rng.normal(size=2)) for shape in shapes]
    return [moved[k] for k in np.sort(rng.permutation(len(moved))[round(missing * len(moved)) :])]


def outdoors(shapes, rng, reach):
    while True:
        point = rng.uniform(-reach, reach, 2)
        if shapely.distance(shapely.Point(point), shapes).min() > 2:
            return point


def heard(shapes, seed, sensors=8, places=None):
    """The emitter, and each sensor's path. Traffic blocks three direct paths in four."""
    rng, walls, paths = np.random.default_rng(seed), walls_of(shapes), []
    emitter, tried = outdoors(shapes, rng, 60), iter(() if places is None else rng.permutation(places))
    while len(paths) < sensors:
        sensor = outdoors(shapes, rng, 90) if places is None else next(tried, None)
        if sensor is None:
            break
        path = strongest_path(emitter, sensor, walls, [0, 1, 2][rng.random() < 0.75 :])
        if path and math.dist(sensor, emitter) > 5:
            paths.append(path)
    return emitter, paths


def readings(paths, seed=0, aoa_sigma=2.0, time_sigma=1.5, exact=False):
    noise = np.random.default_rng([seed, 1]).standard_normal((2, len(paths))) * (not exact)
    x, y = np.transpose([path.corners[-1] for path in paths])
    return {
        "x_m": x,
        "y_m": y,
        "aoa_deg": np.degrees([path.aoa for path in paths]) + aoa_sigma * noise[0],
        "aoa_sigma_deg": aoa_sigma,
        "toa_m": np.array([path.length for path in paths]) + time_sigma * noise[1],
        "toa_sigma_m": time_sigma,
    }
