"""The readings of many events in arrays, and what the site's and the events' unknowns predict of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlosloc.inference.site.association import KNOWN_WITHIN, Association, SiteEvent, resolution_at
from nlosloc.models.geometry import Floats, Ints, wrap
from nlosloc.models.readings.angle import cone_angle, cone_slopes
from nlosloc.models.scene.layout import EXACT_TIME
from nlosloc.models.site.corrections import usual_time_sigma
from nlosloc.models.site.unknowns import KINDS, Key, Unknowns

HEIGHT, COMPASS, FIRST_CLOCK = 2, 3, 4
"""Columns of an event's state. The position comes first, and last each image's move along its wall's normal."""
EAST, NORTH, SHIFT, TURN, STRETCH, SLOTS = 0, 1, 2, 3, 4, 9
"""A reading depends on so many of the site's unknowns. `SHIFT` and `TURN` are its wall's, and four only add."""
_FIXED, _FLAT_CLOCK = 1e-6, 100.0


class Readings(NamedTuple):
    """Each is (events, readings), and may have a further axis. An event with fewer is padded."""

    present: Floats
    used: Floats
    chance: Floats
    """The scene model's, of the path that is taken."""
    row: Floats
    channel: Floats
    angle: Floats
    value: Floats
    sigma: Floats
    usual: Floats
    """The stated noise; and the same, but that a reference has the others'."""
    bend: Floats
    axis: Floats
    """A linear array's, or NaN."""
    conical: Floats
    own: Floats
    """The column of the state that adds to it, or −1."""
    image: Floats
    sensor: Floats
    normal: Floats
    pivot: Floats
    slots: Floats
    weights: Floats


_WIDTHS = [1] * 14 + [3, 2, 2, SLOTS, SLOTS]


class Linearized(NamedTuple):
    residuals: Floats
    distances: Floats
    of_state: Floats
    """(events, readings, columns)."""
    of_site: Floats
    """(events, readings, slots)."""


@dataclass(frozen=True, eq=False)
class Bundle:
    readings: Readings
    centres: Floats
    precisions: Floats
    """(events, columns): each state's prior. Its position's only keeps an event with few readings in place."""
    points: Floats
    """The emitters, all in the first event's metres."""
    sizes: Floats
    weights: Floats
    in_open: Floats
    channels: Ints
    slots: Ints
    """The readings' own, as integers: the site's unknowns, then the `wall_moves`, and last one that stands for none."""
    wall_moves: Floats
    """(walls, 2): each learnt wall's shift along its normal and turn about its pivot, in metres and radians."""

    @classmethod
    def of(cls, events: Sequence[tuple[SiteEvent, Association]], unknowns: Unknowns, walls: int = 0) -> "Bundle":
        clocks = max(len({row.clock for row in item.event.measurements}) for item, _ in events)
        width = FIRST_CLOCK + clocks + max(np.count_nonzero(found.slack) for _, found in events)
        listed = [list(_readings(item, found, unknowns, FIRST_CLOCK + clocks)) for item, found in events]
        table = np.zeros((len(events), max(map(len, listed)), sum(_WIDTHS)))
        centres, sigmas = np.zeros((len(events), width)), np.empty((len(events), width))
        for k, ((item, found), own) in enumerate(zip(events, listed, strict=True)):
            table[k], table[k, len(own) :, :2] = own + own[:1] * (table.shape[1] - len(own)), 0
            centres[k, :3], sigmas[k], height = found.position, _FLAT_CLOCK * found.size, found.height
            sigmas[k, :2] = found.size
            if item.known:
                centres[k, :2], sigmas[k, :2] = item.known, KNOWN_WITHIN * resolution_at(item.event, item.known)
            spread = min(height.width, (height.high - height.low) / 12**0.5) if height else 0.0
            sigmas[k, HEIGHT], sigmas[k, COMPASS] = spread or _FIXED * found.size, item.event.compass_sigma or _FIXED
            sigmas[k, FIRST_CLOCK + clocks :][: np.count_nonzero(found.slack)] = found.slack[found.slack > 0]
        parts = np.split(table, np.cumsum(_WIDTHS)[:-1], axis=2)
        readings = Readings._make(np.ascontiguousarray(each[..., 0] if each.shape[2] == 1 else each) for each in parts)
        sizes, weights, in_open = np.array([(found.size, found.weight, found.in_open) for _, found in events]).T
        slots = readings.slots.astype(np.int64) % (len(unknowns.keys) + 2 * walls + 1)
        first = events[0][0].event.frame
        points = np.vstack(
            [unknowns.carry(found.position[None, :2], item.event.frame, first) for item, found in events]
        )
        numbers = readings.channel.astype(np.int64), slots, np.zeros((walls, 2))
        return cls(readings, centres, sigmas**-2, points, sizes, weights, in_open, *numbers)

    def first_states(self, site: Floats) -> Floats:
        """With the clocks that the likelier rows agree on."""
        residuals, own = self.at(self.centres, site).residuals, self.readings
        for column in np.unique(own.own[own.own >= FIRST_CLOCK]).astype(np.int64):
            weights = (own.own == column) * own.present * (own.chance + 1e-3)
            order = np.argsort(residuals, axis=1)
            totals = np.take_along_axis(weights, order, 1).cumsum(axis=1)
            middle = np.take_along_axis(order, (totals < totals[:, -1:] / 2).sum(axis=1, keepdims=True), 1)
            self.centres[:, column] += np.take_along_axis(residuals, middle, 1)[:, 0]
        return self.centres.copy()

    def at(self, states: Floats, site: Floats) -> Linearized:
        """`site` is in the unknowns' units."""
        own, angle = self.readings, self.readings.angle > 0
        terms, position = own.weights * np.concatenate([site, *self.wall_moves, [0.0]])[self.slots], states[:, None, :2]
        adds, moves = (each[..., None] == np.arange(states.shape[1]) for each in (own.own, own.image))
        added, gaps = ((each * states[:, None]).sum(axis=2) for each in (adds, moves))
        turns = terms[..., TURN, None]
        normal = np.cos(turns) * own.normal + np.sin(turns) * own.normal[..., ::-1] * [-1, 1]
        tangent, arm = normal[..., ::-1] * [-1, 1], own.pivot - position
        depths = (normal * arm).sum(axis=2) + terms[..., SHIFT] + gaps / 2
        source = position + 2 * depths[..., None] * normal
        dx, dy = np.moveaxis(source - own.sensor[..., :2] - terms[..., :SHIFT], 2, 0)
        dz = states[:, HEIGHT, None] - own.sensor[..., 2]
        squares = dx**2 + dy**2 + (_FIXED * self.sizes[:, None]) ** 2
        distances, factor = np.sqrt(squares + dz**2), 1 + terms[..., STRETCH]
        bearings, offsets = np.arctan2(dy, dx) + own.bend, added + terms[..., STRETCH + 1 :].sum(axis=2)
        if (conical := own.conical > 0).any():
            bearings = np.where(conical, cone_angle(np, dx, dy, dz, own.axis - offsets) + own.bend, bearings)
        turned, mirrored = wrap(own.value - offsets - bearings), wrap(2 * own.axis - own.value - offsets - bearings)
        turned = np.where(np.abs(mirrored) < np.abs(turned), mirrored, turned)
        residuals = np.where(angle, turned, own.value - offsets - factor * (distances + own.bend))

        # Beside a sensor an angle swings too fast to be followed.
        squares = np.maximum(squares, (0.02 * self.sizes[:, None]) ** 2)
        across, along = np.stack([-dy, dx, 0 * dx], 2), np.stack([dx, dy, dz], 2)
        slopes = np.where(angle[..., None], across / squares[..., None], along * (factor / distances)[..., None])
        if conical.any():
            slopes[conical] = np.stack(cone_slopes(dx, dy, dz, own.axis - offsets), 2)[conical]
        outward = (slopes[..., :2] * normal).sum(axis=2, keepdims=True)
        of_state = adds + moves * outward
        of_state[..., :2], of_state[..., HEIGHT] = slopes[..., :2] - 2 * outward * normal, slopes[..., 2]
        of_site = own.weights.copy()
        of_site[..., :SHIFT] *= -slopes[..., :2]
        of_site[..., SHIFT] *= 2 * outward[..., 0]
        of_site[..., TURN] *= 2 * (tangent * (outward * arm + depths[..., None] * slopes[..., :2])).sum(axis=2)
        of_site[..., STRETCH] *= distances
        return Linearized(residuals, distances, of_state, of_site)


def _readings(item: SiteEvent, found: Association, unknowns: Unknowns, first_image: int) -> Iterator[list[float]]:
    event, units, index = item.event, unknowns.units.tolist(), unknowns.index
    scale, least = event.frame.scale if event.frame else 1.0, min(usual_time_sigma(event), found.size)
    clocks, images = sorted({row.clock for row in event.measurements}), first_image + np.cumsum(found.slack > 0) - 1
    for k, row in enumerate(event.measurements[i] for i in found.rows):
        place = [(index.get(Key(row.sensor, axis), -1), scale) for axis in ("east", "north")]
        # The doubt of a place that is not learnt is noise.
        doubt = row.get("position_sigma") or 0.0 if place[0][0] < 0 else 0.0
        first = len(units) + 2 * found.walls[k]
        wall = [(first, 1.0), (first + 1, 1.0)] if found.walls[k] >= 0 else [(-1, 0.0)] * 2
        shape = images[k] if found.slack[k] else -1, row.x, row.y, (found.height and row.z) or 0.0
        for kind, noise in KINDS.items():
            if (value := getattr(row, kind)) is None or (channel := unknowns.channel(row, kind)) < 0:
                continue
            angle, sigma = kind == "aoa", getattr(row, noise)
            blur = doubt / max(math.dist((row.x, row.y), found.position[:2]), doubt, 1e-9) if angle else doubt
            sigmas = math.hypot(sigma or EXACT_TIME * least, blur), math.hypot(sigma or least, blur)
            adding = unknowns.of_sensor(row.sensor, kind, event.clock_time)
            terms = [*place, *wall, (-1 if angle else index.get(Key(None, "stretch"), -1), 1.0)]
            terms += [(slot, weight * (1.0 if angle else scale)) for slot, weight in adding]
            terms += [(-1, 0.0)] * (SLOTS - len(terms))
            own = COMPASS if angle else FIRST_CLOCK + clocks.index(row.clock) if kind == "arrival" else -1
            yield [
                *(1.0, found.used[k], found.chances[k], k, channel, angle, value, *sigmas, found.bends[k, 1 - angle]),
                *(math.nan if row.array_axis is None else row.array_axis, angle and row.conical, own, *shape),
                *(*found.normals[k], *found.pivots[k]),
                *(slot for slot, _ in terms),
                *(weight * (0.0 if slot < 0 else units[slot] if slot < len(units) else 1.0) for slot, weight in terms),
            ]
