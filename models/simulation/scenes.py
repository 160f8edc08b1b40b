"""Planar scenes with known answers. The paper's layouts are not published, so ours are reconstructions."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from nlosloc.models.geometry import Floats, direction, length, unit, wrap
from nlosloc.models.observations import Event, KnownPath, Observation
from nlosloc.models.simulation.raytrace import Path, strongest_path, trace
from nlosloc.models.walls import ANY_WALL, WallSet

CORRIDOR_STOPS = 13
_ROUGHLY = math.radians(10)


@dataclass(frozen=True)
class Noise:
    """In radians and metres. With `on_arrivals`, every sensor's time has `time_sigma`, the reference's too."""

    aoa_sigma: float
    aoa_bound: float
    time_sigma: float
    on_arrivals: bool = False


@dataclass(frozen=True, eq=False)
class Link:
    """A traced path, and what the sensor is told of it."""

    path: Path
    walls: WallSet
    known: KnownPath | None


@dataclass(frozen=True, eq=False)
class Simulated:
    event: Event
    emitter: Floats
    paths: tuple[Path, ...]
    """For each measurement, as seen from above."""
    emitter_z: float | None = None


def _directions(*degrees: float) -> WallSet:
    return WallSet.of((math.radians(angle),) * 2 for angle in degrees)


def _near(wall: Floats, margin: float) -> WallSet:
    angle = float(direction(wall[1] - wall[0]))
    return WallSet.of([(angle - margin, angle + margin)])


def own_walls(rng: np.random.Generator, sensors: int = 5, margin: float = _ROUGHLY) -> list[Link]:
    """Each sensor has a wall of its own. The reference's direction is known, and the others' to ±`margin`."""
    emitter = rng.uniform(-50, 50, 2)
    links: list[Link] = []
    while len(links) < sensors:
        sensor, angle = rng.uniform(-100, 100, 2), rng.uniform(0, math.tau)
        normal = unit(angle + math.pi / 2)
        foot = normal * (max(normal @ emitter, normal @ sensor) + rng.uniform(10, 50))
        wall = foot + np.outer([-300, 300], unit(angle))
        if path := trace(emitter, sensor, wall[None], [0]):
            links.append(Link(path, _near(wall, margin if links else 0.0), "bounce"))
    return links


def corridor(stop: int, roughly_known: bool) -> list[Link]:
    """Thirteen stops along a corridor. S1 sees them, S2 and S4 hear the building opposite, and S3 a corner."""
    emitter = np.array([10 + 6.5 * stop, 0.0])
    opposite, corner = np.array([[-20.0, 40.0], [120.0, 40.0]]), np.array([[97.0, 3.0], [103.0, -3.0]])
    walls = np.array([opposite, corner])
    links = []
    for sensor, bounces in (((0, 0), []), ((22, -1), [0]), ((100, -8), [1]), ((72, -1), [0])):
        path = trace(emitter, np.array(sensor, dtype=np.float64), walls, bounces)
        assert path is not None
        told = _near(walls[bounces[0]], _ROUGHLY) if roughly_known and bounces else _directions(0, 90, 135)
        links.append(Link(path, told, "bounce") if bounces else Link(path, ANY_WALL, "los"))
    return links


def street_buildings() -> dict[str, list[Floats]]:
    """Nine 50 m blocks between 30 m streets, inside a ring of buildings. Each has its outline and then its holes."""
    square, middles = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]]), (-80, 0, 80)
    blocks = enumerate(itertools.product(middles, middles), start=1)
    return {f"block {k}": [middle + 25 * square] for k, middle in blocks} | {"ring": [150 * square, 135 * square]}


def street_walls() -> Floats:
    """Those that face the streets."""
    outlines = [rings[-1] for rings in street_buildings().values()]
    return np.concatenate([np.stack([outline, np.roll(outline, -1, axis=0)], axis=1) for outline in outlines])


def street_point(rng: np.random.Generator, reach: float) -> Floats:
    while True:
        point = rng.uniform(-reach, reach, 2)
        if np.abs(point % 80 - 40).min() < 13:
            return point


def street(rng: np.random.Generator, twice: float = 0.0) -> list[Link]:
    """Eight sensors in a street grid, which often share a wall. Traffic blocks four direct paths in five.

    Each sensor hears a path of two bounces with probability `twice`.
    """
    walls, emitter = street_walls(), street_point(rng, 55)
    links: list[Link] = []
    doubles = rng.binomial(8, twice) if twice else 0
    while len(links) < 8:
        sensor, bounces = street_point(rng, 130), [0, 1] if rng.random() < 0.2 else [1]
        path = strongest_path(emitter, sensor, walls, bounces if len(links) < 8 - doubles else [2])
        if path and length(sensor - emitter) > 5:
            links.append(Link(path, _directions(0, 90), None))
    return links


PAPER_NOISE = Noise(0.0, math.radians(7), 10.0)
PAPER_EQUIPMENT = Noise(math.radians(3), 0.0, 4.0)
STREET_NOISE = Noise(math.radians(2), 0.0, 2.0, on_arrivals=True)


def observe(name: str, links: list[Link], noise: Noise, rng: np.random.Generator) -> Simulated:
    """What noisy sensors measure of these paths. The first is the reference."""
    sigmas = np.full(len(links), noise.time_sigma)
    sigmas[0] *= noise.on_arrivals
    arrivals = np.array([link.path.length for link in links]) + sigmas * rng.standard_normal(len(links))
    errors = noise.aoa_sigma * rng.standard_normal(len(links)) + noise.aoa_bound * rng.uniform(-1, 1, len(links))
    rows = tuple(
        Observation(
            f"S{i + 1}",
            float(link.path.corners[-1, 0]),
            float(link.path.corners[-1, 1]),
            wrap(link.path.aoa + float(errors[i])),
            noise.aoa_sigma,
            noise.aoa_bound,
            float(arrivals[i] - arrivals[0]),
            float(sigmas[i]),
            link.walls,
            link.known,
        )
        for i, link in enumerate(links)
    )
    return Simulated(Event(name, rows), links[0].path.corners[0], tuple(link.path for link in links))
