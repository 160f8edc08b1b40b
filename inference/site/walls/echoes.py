"""What the rows with an angle and a length say of walls: each places an image of its emitter."""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.inference.residuals import angle_error
from nlosloc.models.fix import DIRECT_PATH, Draws
from nlosloc.models.geometry import Floats, Records, floats, ints, length, record, unit, wrap
from nlosloc.models.maps.district import FIRST_LEARNT
from nlosloc.models.maps.streets import HELD_M
from nlosloc.models.scene.belief import Belief

_ONE_MODE = 2.5
"""In radii of half of a mode: three deviations."""
_LEAST_DRAWS = 10

# The image lies `level` from the sensor, along `aim`. `covariance` is of the emitter's x and y and that length, and
# `across` is the variance of the angle. `heights` are the sensor's and the emitter's, above the ground.
# The probabilities are that the path is `direct`; that it is `explained` so, or by a map, or by several learnt walls;
# and that it is off one `learnt` wall. `weight` is what it counts for, among the events of its `place`.
ECHO = record(
    [
        *((name, "f8", 2) for name in ("sensor", "emitter", "aim", "heights")),
        ("covariance", "f8", (3, 3)),
        *floats("level", "across", "direct", "explained", "learnt", "weight"),
        *ints("row", "event", "place"),
    ]
)


def echoes_of(belief: Belief, draws: Draws, position: Floats, radius: float, ground: float) -> Records:
    """In the mode about this x, y and height."""
    layout, points = belief.layout, np.column_stack([draws.posterior[name][0] for name in ("x_m", "y_m")])
    near = length(points - position[:2]) <= _ONE_MODE * radius
    whole = [i for i, row in enumerate(layout.rows) if row.whole and near.sum() >= _LEAST_DRAWS]
    paths, echoes = {name: values[0, near] for name, values in draws.paths.items()}, np.zeros(len(whole), ECHO)
    compass = np.radians(draws.posterior["compass_deg"][0, near]) if "compass_deg" in draws.posterior else np.zeros(1)
    for echo, i in zip(echoes, whole, strict=True):
        row, timing, heard = layout.rows[i], layout.timings[i], paths["aoa"][:, i]
        assert timing
        lengths = timing.value + timing.clock_share * draws.clock(row.clock if timing.clock_share else 0)[0, near]
        levels = np.sqrt((lengths**2 - paths["dz"][:, i] ** 2).clip(min=timing.sigma**2))
        side = float(np.angle(np.nansum(np.exp(1j * heard))))  # Of a linear array.
        aim = side + angle_error(row, np.array(side))
        if row.conical and layout.height:
            opening = wrap(aim - (axis := row.array_axis or 0.0))
            aim = axis + np.sign(opening) * np.arccos(np.clip(np.cos(opening) * lengths.mean() / levels.mean(), -1, 1))
        echo["aim"] = unit(aim - compass.mean())
        echo["sensor"], echo["emitter"], echo["level"] = (row.x, row.y), points[near].mean(axis=0), levels.mean()
        echo["covariance"] = np.cov(points[near].T, levels)
        echo["covariance"][2, 2] += (timing.sigma * max(lengths.mean() / levels.mean(), 1.0)) ** 2
        echo["heights"] = HELD_M if row.z is None else row.z - ground, position[2] - ground if layout.height else HELD_M
        direct, learnt = paths["kind"][:, i] == DIRECT_PATH, paths["building"][:, i] >= FIRST_LEARNT
        echo["direct"], echo["learnt"] = direct.mean(), learnt.mean()
        echo["explained"] = (direct | ((paths["route"][:, i] >= 0) & ~learnt)).mean()
        echo["across"], echo["row"], echo["weight"] = row.aoa_deviation**2 + compass.var(), i, near.mean()
    return echoes


def images_of(echoes: Records) -> Floats:
    return np.asarray(echoes["sensor"] + echoes["level"][:, None] * echoes["aim"])


def left_of(vectors: Floats) -> Floats:
    return np.asarray(vectors[..., ::-1] * [-1.0, 1.0])


def dot(one: Floats, other: Floats) -> Floats:
    return one[..., 0] * other[..., 0] + one[..., 1] * other[..., 1]


class Misfit(NamedTuple):
    """Of each echo's image, out along its ray and to the left of it."""

    out: Floats
    aside: Floats
    factor: tuple[Floats, Floats, Floats]
    """The lower Cholesky factor of their covariance."""

    @classmethod
    def of(cls, echoes: Records, out: Floats, aside: Floats, along: Floats, across: Floats) -> "Misfit":
        """The predicted image moves out as the emitter goes `along`, and aside as it goes `across`."""
        own = echoes["covariance"]
        of_along, of_across = (
            each[..., :1] * own[..., 0, :2] + each[..., 1:] * own[..., 1, :2] for each in (along, across)
        )
        shared = own[..., 2, :2]
        first = np.sqrt(own[..., 2, 2] + dot(along, of_along - 2 * shared))
        both = dot(across, of_along - shared) / first
        second = echoes["across"] * echoes["level"] ** 2 + (dot(across, of_across) - both**2).clip(min=0)
        return cls(out, aside, (first, both, np.sqrt(second)))

    def whitened(self, out: Floats, aside: Floats) -> Floats:
        first, both, second = self.factor
        return np.array([out / first, (aside - both * out / first) / second])

    @property
    def log_densities(self) -> Floats:
        squares = (self.whitened(self.out, self.aside) ** 2).sum(axis=0)
        return np.asarray(-0.5 * squares - np.log(math.tau * self.factor[0] * self.factor[2]))


class Mirror(NamedTuple):
    """A line, or an array of them. The unit normal points into the wall."""

    normal: Floats
    pivot: Floats

    def depths(self, points: Floats) -> Floats:
        return dot(self.normal, self.pivot - points)

    def along(self, points: Floats) -> Floats:
        return dot(left_of(self.normal), points - self.pivot)

    def at(self, along: Floats | np.floating) -> Floats:
        return np.asarray(self.pivot + np.expand_dims(along, -1) * left_of(self.normal))

    def misfit(self, echoes: Records) -> Misfit:
        way = echoes["emitter"] + 2 * self.depths(echoes["emitter"])[..., None] * self.normal - echoes["sensor"]
        aim, left = echoes["aim"], left_of(echoes["aim"])
        mirrored = (each - 2 * dot(self.normal, each)[..., None] * self.normal for each in (aim, left))
        return Misfit.of(echoes, echoes["level"] - dot(aim, way), -dot(left, way), *mirrored)

    def shares(self, echoes: Records) -> Floats:
        """How far from the sensor to the emitter the reflection is. NaN if either is behind the wall."""
        near, far = self.depths(echoes["sensor"]), self.depths(echoes["emitter"])
        return np.where((near > 0) & (far > 0), near, np.nan) / (np.abs(near + far) + 1e-300)

    def reflections(self, echoes: Records) -> Floats:
        """Along the wall, from its pivot."""
        start = self.along(echoes["sensor"])
        return np.asarray(start + self.shares(echoes) * (self.along(echoes["emitter"]) - start))
