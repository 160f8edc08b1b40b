"""A scene of the user's own: its sensors, where the emitters are, and the walls that they are heard off."""

import math
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, specular_point, wrap
from nlosloc.models.observations import KnownPath
from nlosloc.models.simulation.raytrace import Path, strongest_path
from nlosloc.models.simulation.scenes import Link, Noise, Simulated, observe
from nlosloc.models.walls import WallSet

_MOST_FOR_TWO_BOUNCES, _MOST_TRIES, _LEAST_HEARD = 300, 300, 3


class Faults(NamedTuple):
    """How what the sensors state departs from the truth."""

    noisier: float
    compass: float
    stated_walls: WallSet


@dataclass(frozen=True, eq=False)
class Arrangement:
    sensors: dict[str, Floats]
    emitters: Area | Floats
    """Anywhere in an area, or (places, 2) in turn."""
    noise: Noise
    walls: WallSet
    gap: tuple[float, float]
    direct: float
    mapped: Floats | None
    """(walls, 2 ends, 2), which then take the place of those drawn at random."""
    faults: Faults

    @property
    def real_noise(self) -> Noise:
        return Noise(*(self.faults.noisier * each for each in astuple(self.noise)[:3]))

    def paths(self, emitter: Floats, rng: Generator) -> dict[str, Path]:
        """To each sensor that hears it."""
        if self.mapped is None:
            return {name: self._own_path(emitter, sensor, rng) for name, sensor in self.sensors.items()}
        bounces = range(3 if len(self.mapped) <= _MOST_FOR_TWO_BOUNCES else 2)
        traced = (
            (name, strongest_path(emitter, sensor, self.mapped, bounces[int(rng.random() >= self.direct) :]))
            for name, sensor in self.sensors.items()
        )
        return {name: path for name, path in traced if path}

    def _own_path(self, emitter: Floats, sensor: Floats, rng: Generator) -> Path:
        direct, which, within, side, depth = rng.random(5).tolist()
        if direct < self.direct:
            return Path(np.array([emitter, sensor]), ())
        start, end = self.walls.spans[int(np.searchsorted(self.walls.shares.cumsum()[:-1], which))]
        wall = start + within * (end - start)
        normal = math.copysign(1, side - 0.5) * np.array([-math.sin(wall), math.cos(wall)])
        offset = max(normal @ emitter, normal @ sensor) + self.gap[0] + depth * (self.gap[1] - self.gap[0])
        return Path(np.array([emitter, specular_point(emitter, sensor, wall, offset * normal), sensor]), (0,))

    def observed(self, name: str, paths: dict[str, Path], rng: Generator) -> Simulated:
        known: dict[float, KnownPath] = {0: "bounce", 1: "los"} if self.mapped is None else {}
        links = [Link(path, self.faults.stated_walls, known.get(self.direct)) for path in paths.values()]
        scene, (sigma, bound, time_sigma, _) = observe(name, links, self.real_noise, rng), astuple(self.noise)
        rows = tuple(
            replace(
                row,
                sensor=own,
                aoa=wrap((row.aoa or 0.0) + self.faults.compass),
                aoa_sigma=sigma,
                aoa_bound=bound,
                arrival_sigma=row.arrival_sigma and time_sigma,
            )
            for row, own in zip(scene.event.measurements, paths, strict=True)
        )
        return replace(scene, event=replace(scene.event, measurements=rows))

    def simulate(self, index: int, seed: int) -> Simulated:
        rng, where = np.random.default_rng([seed, index]), self.emitters
        for _ in range(_MOST_TRIES):
            emitter = rng.uniform(where.low, where.high) if isinstance(where, Area) else where[index % len(where)]
            if len(paths := self.paths(emitter, rng)) >= min(_LEAST_HEARD, len(self.sensors)):
                return self.observed(f"e{index:03d}", paths, rng)
        raise InputError(
            f"Fewer than {_LEAST_HEARD} sensors hear an emitter at ({emitter[0]:g}, {emitter[1]:g}), or wherever else "
            "it was tried. Put the sensors and the emitters in the map's streets, in its coordinates."
        )
