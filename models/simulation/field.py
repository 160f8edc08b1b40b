"""Scenes as they are met in the field: open ground, heights, ranges, echoes, a drive, and the Earth's curve."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from nlosloc.models.geometry import Floats, length, unit, wrap
from nlosloc.models.observations import Event, Frame, Observation
from nlosloc.models.simulation.raytrace import Path, every_path
from nlosloc.models.simulation.scenes import Noise, Simulated, street_point, street_walls

WILD_BEARINGS = 0.2
_REFLECTION_LOSS_DB, _FADING_DB = 7.0, 2.0
_ON_EARTH = Frame(47.0, 8.0)


def _direct(emitter: Floats, sensors: Floats) -> list[Path]:
    return [Path(np.array([emitter, sensor]), ()) for sensor in sensors]


def _read(paths: Sequence[Path], heights: Floats, emitter_z: float, noise: Noise, rng: Generator) -> list[Observation]:
    """All that sensors could measure of these paths, each unfolded into a straight line."""
    dx, dy = np.transpose([path.length * unit(path.aoa) for path in paths])
    level, rise = np.hypot(dx, dy), emitter_z - heights
    angles, elevations, lengths = np.arctan2(dy, dx), np.arctan2(rise, level), np.hypot(level, rise)
    turns = noise.aoa_sigma * rng.standard_normal((2, len(dx))) + noise.aoa_bound * rng.uniform(-1, 1, (2, len(dx)))
    lengths = lengths + noise.time_sigma * rng.standard_normal(len(dx))
    stated = Observation("", 0.0, 0.0, None, noise.aoa_sigma, noise.aoa_bound, None, noise.time_sigma)
    stated = replace(stated, elevation_sigma=stated.aoa_deviation)
    values = np.column_stack(
        [[path.corners[-1] for path in paths], heights, wrap(angles + turns[0]), elevations + turns[1], lengths]
    )
    return [
        replace(stated, sensor=f"S{number}", x=x, y=y, z=z, aoa=aoa, elevation=elevation, arrival=arrival)
        for number, (x, y, z, aoa, elevation, arrival) in enumerate(values.tolist(), start=1)
    ]


def _flat(row: Observation) -> Observation:
    return replace(row.without_kinds(), z=None)


def _no_angles(row: Observation) -> Observation:
    return replace(row.without_kinds(), aoa=None, aoa_sigma=0.0, aoa_bound=0.0)


def _scene(event: Event, paths: Sequence[Path], emitter_z: float | None = None) -> Simulated:
    return Simulated(event.from_reference(), paths[0].corners[0], tuple(paths), emitter_z)


def open_ground(name: str, noise: Noise, rng: Generator) -> Simulated:
    """Five sensors round a field a kilometre wide. The emitter is in it, or as far again outside."""
    sensors = rng.uniform(400, 600, (5, 1)) * unit(math.tau * (np.arange(5) + rng.uniform(0, 0.6, 5)) / 5)
    paths = _direct(rng.uniform(-1000, 1000, 2) * rng.random(), sensors)
    return _scene(Event(name, tuple(map(_flat, _read(paths, np.zeros(5), 0.0, noise, rng)))), paths)


def hall(name: str, noise: Noise, rng: Generator) -> Simulated:
    """Eight anchors high on the walls of a hall give ranges to a tag of unknown height. A tenth run metres late."""
    anchors = np.array([(x, y) for x in (0.0, 20.0) for y in (0.0, 13.0, 27.0, 40.0)])
    paths, emitter_z = _direct(rng.uniform((2, 2), (18, 38)), anchors), rng.uniform(0.5, 2)
    rows = _read(paths, np.array([3.0, 5.0, 3.5, 6.0, 5.5, 3.0, 6.0, 4.0]), emitter_z, noise, rng)
    delays = (rng.exponential(2.0, 8) * (rng.random(8) < 0.1)).tolist()
    ranged = (
        replace(
            _no_angles(row),
            arrival=None,
            arrival_sigma=0.0,
            range=(row.arrival or 0.0) + delay,
            range_sigma=noise.time_sigma,
        )
        for row, delay in zip(rows, delays, strict=True)
    )
    return _scene(Event(name, tuple(ranged)), paths, emitter_z)


def street_echoes(name: str, noise: Noise, rng: Generator) -> Simulated:
    """Four sensors on lamp posts each hear their three strongest paths, with elevations. No wall is stated.

    Traffic blocks two direct paths in three.
    """
    walls, emitter, emitter_z = street_walls(), street_point(rng, 55), 1.5
    rows: list[Observation] = []
    paths: list[Path] = []
    while (number := len({row.sensor for row in rows})) < 4:
        sensor, blocked = street_point(rng, 100), rng.random() < 2 / 3
        found = [path for bounces in range(int(blocked), 3) for path in every_path(emitter, sensor, walls, bounces)]
        if not found or length(sensor - emitter) < 10:
            continue
        losses = [20 * math.log10(path.length) + _REFLECTION_LOSS_DB * len(path.walls) for path in found]
        powers = -40 - np.array(losses) + _FADING_DB * rng.standard_normal(len(found))
        strongest = np.argsort(-powers)[:3]
        heard = [found[k] for k in strongest]
        readings = _read(heard, np.full(len(heard), rng.uniform(4, 8)), emitter_z, noise, rng)
        rows += [
            replace(row, sensor=f"S{number + 1}", power=float(powers[k]))
            for row, k in zip(readings, strongest, strict=True)
        ]
        paths += heard
    return _scene(Event(name, tuple(rows), emitter_height=(emitter_z, emitter_z)), paths, emitter_z)


def drive(name: str, noise: Noise, rng: Generator, bearings: int = 300) -> Simulated:
    """One receiver takes bearings along two sides of a square, 800 m each. A fifth of them are wild."""
    along = np.linspace(-800, 800, bearings)
    paths = _direct(rng.uniform((-700, 200), (-200, 700)), np.column_stack([along.clip(max=0), along.clip(min=0)]))
    rows, wild = _read(paths, np.zeros(bearings), 0.0, noise, rng), rng.random(bearings) < WILD_BEARINGS
    angles = np.where(wild, rng.uniform(-math.pi, math.pi, bearings), [row.aoa or 0.0 for row in rows]).tolist()
    taken = (
        replace(_flat(row), sensor="car", aoa=aoa, arrival=None, arrival_sigma=0.0)
        for row, aoa in zip(rows, angles, strict=True)
    )
    return _scene(Event(name, tuple(taken)), paths)


def aircraft(name: str, noise: Noise, rng: Generator) -> Simulated:
    """Five receivers up to 150 km from a centre time an aircraft, whose height is known."""
    from nlosloc.models.earth import Earth, bends

    sensors = rng.uniform(60e3, 150e3, (5, 1)) * unit(math.tau * (np.arange(5) + rng.uniform(0, 0.6, 5)) / 5)
    emitter, heights, emitter_z = rng.uniform(-70e3, 70e3, 2), rng.uniform(200, 1200, 5), rng.uniform(6e3, 12e3)
    paths, earth = _direct(emitter, sensors), Earth(math.radians(_ON_EARTH.lat), 0.0, 0.0)
    curves = bends(earth, np.column_stack([sensors, heights]), np.array([[*emitter, emitter_z]]))[0, :, 2].tolist()
    rows = _read(paths, heights, emitter_z, noise, rng)
    timed = (
        replace(_no_angles(row), arrival=(row.arrival or 0.0) + curve) for row, curve in zip(rows, curves, strict=True)
    )
    return _scene(Event(name, tuple(timed), frame=_ON_EARTH, emitter_height=(emitter_z, emitter_z)), paths, emitter_z)
