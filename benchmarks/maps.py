"""What a map gains and costs, in simulated towns; and a map of 100,000 buildings.

There are 160 events with 8 sensors each, located one by one. The true map is used for 99%, and a fix takes 1.3 times as
long as with none. With the map moved 30 m the median / 90th-percentile error is 5.2 / 45 m, and with it mirrored 5.4 /
43 m. Those take 3.1 and 3.0 times as long: a map that is set aside costs a long search, and then a second fix.
"""

import json
import multiprocessing
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import shapely
from shapely import affinity
from timing import timed

import nlosloc
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.models.observations import Frame

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from map_cases import collection, heard, outdoors, readings, surveyed, town
from scene_cases import error, event_of, holds

TOWNS, EVENTS, FRAME = 4, 40, Frame(lat=48.0, lon=11.0)
MAPS = {
    "no map": None,
    "rough map": lambda shape: shape,
    "moved 30 m": lambda shape: affinity.translate(shape, 24, 18),
    "mirrored": lambda shape: affinity.scale(shape, -1, 1, origin=(10, 0)),
}


def gains() -> None:
    """Each event has sensors of its own, so nothing that was traced is used twice."""
    results = {name: [] for name in MAPS}
    for seed in range(TOWNS):
        shapes = town(seed)
        cities = {n: f and nlosloc.read_map(collection(map(f, surveyed(shapes, seed)))) for n, f in MAPS.items()}
        for number in range(seed * EVENTS, (seed + 1) * EVENTS):
            emitter, paths = heard(shapes, number)
            for name, city in cities.items():
                fix, seconds = timed(nlosloc.locate, event_of(readings(paths, number)), map=city)
                results[name].append((error(fix, emitter), holds(fix, emitter), fix.uses_map, seconds))
    plain = sum(row[-1] for row in results["no map"][1:])
    for name, rows in results.items():
        errors, held, used, seconds = np.transpose(rows)
        print(
            f"{name:11} {np.median(errors):.2f} / {np.quantile(errors, 0.9):.1f} m, coverage {held.mean():.0%}, "
            f"map used in {used.mean():.0%}, {seconds[1:].sum() / plain:.2f} times as long"
        )


def load(path: Path) -> None:
    city, seconds = timed(nlosloc.read_map, path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{len(city):,} buildings, {path.stat().st_size / 2**20:.0f} MiB: read in {seconds:.1f} s, peak {peak:.0f} MB"
    )


def write_city(path: Path) -> None:
    shapes = shapely.transform(town(0, 317), lambda xy: to_lon_lat(FRAME, xy).round(7))
    tags = {"building": "yes", "building:levels": "4", "addr:street": "Long Street", "addr:housenumber": "1"}
    path.write_text(json.dumps(collection(shapes, **{key: [tag] * len(shapes) for key, tag in tags.items()})))


def large(path: Path) -> None:
    for step in (write_city, load):  # Apart, so that the peak memory is the reader's own.
        process = multiprocessing.get_context("spawn").Process(target=step, args=(path,))
        process.start()
        process.join()
    shapes = np.array(town(0, 317))
    away = np.abs(shapely.get_coordinates(shapely.centroid(shapes))).max(axis=1)
    small = nlosloc.read_map(collection(shapely.transform(shapes[away < 400], lambda xy: to_lon_lat(FRAME, xy))))
    cities, near, rng = (small, nlosloc.read_map(path)), list(shapes[away < 170]), np.random.default_rng(0)
    for name, places in (("fixed", [outdoors(near, rng, 90) for _ in range(10)]), ("moving", None)):
        seconds = []
        for number in range(EVENTS):
            table = readings(heard(near, number, places=places)[1], number)
            lon, lat = to_lon_lat(FRAME, np.column_stack([table.pop("x_m"), table.pop("y_m")])).T
            seconds.append([timed(nlosloc.locate, event_of(table, lat=lat, lon=lon), map=city)[1] for city in cities])
        few, all_of_them = np.sum(seconds[1:], axis=0)
        print(f"{name} sensors: a fix takes {all_of_them / few:.2f} times as long as with {len(small)} buildings")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        large(Path(folder) / "city.geojson")
    gains()
