"""Which path each of an event's rows took, by the scene model. The adjustment then holds those paths fixed."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlosloc.inference.posterior import Posterior
from nlosloc.inference.residuals import columns
from nlosloc.inference.scene.infer import infer
from nlosloc.inference.settings import Settings
from nlosloc.inference.site.doubt import with_site_doubt
from nlosloc.inference.site.own_priors import hypotheses_of
from nlosloc.inference.site.walls.echoes import echoes_of
from nlosloc.models.area import Area
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import BOUNCE_PATH, DIRECT_PATH, Draws
from nlosloc.models.geometry import Floats, Ints, Point, Records, length
from nlosloc.models.maps.district import FIRST_LEARNT
from nlosloc.models.maps.streets import ground_under
from nlosloc.models.observations import Event, Observation
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.layout import Height, spare
from nlosloc.models.site.corrections import Corrections
from nlosloc.models.site.unknowns import KINDS
from nlosloc.models.walls import ANY_WALL

Bools = np.typing.NDArray[np.bool_]

KNOWN_WITHIN = 0.2
"""A known emitter's place is good to this share of the sensors' resolution."""
_LEAST_KEPT, _STRAIGHT_WALL = 0.3, math.cos(math.radians(4))


class SiteEvent(NamedTuple):
    """An event as it was read, with its emitter's place if that is known."""

    event: Event
    settings: Settings
    known: Point | None = None


class Association(NamedTuple):
    """The arrays have an entry for each of the `rows`."""

    position: Floats
    """x, y and height."""
    radius: float
    """That of half of its mode."""
    height: Height | None
    size: float
    rows: Ints
    """Each station's row that is likeliest to be direct, and those off a wall whose direction is known."""
    chances: Floats
    """That the row took such a path."""
    used: Bools
    normals: Floats
    pivots: Floats
    """The row hears the emitter mirrored in the line through its pivot. The normal is 0 for a direct path."""
    slack: Floats
    """How far off that image may be along the normal, in this event alone."""
    walls: Ints
    """The learnt wall that the line is, or −1."""
    bends: Floats
    """What the Earth's curve adds to the angle and the length."""
    in_open: bool
    weight: float
    """The probability of all the used paths together."""
    hypotheses: Floats
    """See `own_priors.hypotheses_of`."""
    log_evidence: float
    echoes: Records
    """Of ECHO."""

    def off_walls(self, rows: Ints, walls: Ints, chances: Floats, normals: Floats, pivots: Floats) -> "Association":
        """With these rows, whether it had them or not, off these learnt walls."""
        new = {"rows": rows, "walls": walls, "chances": chances, "normals": normals, "pivots": pivots}
        new |= {"used": np.ones(len(rows), np.bool_), "slack": 0 * chances, "bends": 0 * normals}
        others = ~np.isin(self.rows, rows)
        joined: Any = {name: np.concatenate([getattr(self, name)[others], each]) for name, each in new.items()}
        return self._replace(**joined)


def located(item: SiteEvent, corrections: Corrections, enough: int, effort: float) -> Posterior | None:
    """At its known place, if it has one. None if the event cannot be used, which must not cost the others."""
    try:
        event, settings = item.settings.at_site(item.event, corrections)
        event, settings = with_site_doubt(event, _pinned(event, settings, item.known) if item.known else settings)
        return infer(event, settings.site, settings.priors, np.random.default_rng(settings.seed), enough, effort)
    except (ArithmeticError, UnusableEvent, ValueError):
        return None


def associate(item: SiteEvent, corrections: Corrections, enough: int, effort: float) -> Association | None:
    """None if the event says nothing."""
    if spare(item.event.measurements) <= (-2 if item.known else 0):
        return None
    found = located(item, corrections, enough, effort)
    if not (found and found.belief and found.draws):
        return None
    return _association(found.belief, found.draws, found.log_evidence or 0.0, ground_under(item.event))


def resolution_at(event: Event, place: Point) -> float:
    distances = length(event.places - place)
    blurs = columns(event, *KINDS.values()) * [distances, *np.ones((2, len(distances)))]
    return float(blurs[blurs > 0].min(initial=distances.max()))


def _pinned(event: Event, settings: Settings, place: Point) -> Settings:
    """With an area that is a small box about the place."""
    half, priors = KNOWN_WITHIN / 2 * resolution_at(event, place), settings.priors
    area = Area(*np.subtract(place, half).tolist(), *np.add(place, half).tolist())
    size = priors.scale(event.places, None) or float(length(event.places - place).max())
    return replace(settings, site=replace(settings.site, area=area, prior=None), priors=replace(priors, scale_m=size))


def _association(belief: Belief, draws: Draws, log_evidence: float, ground: float) -> Association:
    """A wall that is only guessed at would bend to a sensor's offset, so its rows are not used."""
    layout, paths = belief.layout, {name: values[0] for name, values in draws.paths.items()}
    direct, mapped = paths["kind"] == DIRECT_PATH, paths["route"] >= 0
    stated = np.array([row.walls != ANY_WALL for row in layout.rows])
    off_wall = (paths["kind"] == BOUNCE_PATH) & (mapped | stated) & np.isfinite(paths["dx"] + paths["wall"])
    off_wall &= paths["building"] < FIRST_LEARNT
    turns = np.where(off_wall, np.exp(2j * np.nan_to_num(paths["wall"])), 0).mean(axis=0)
    bounced = np.abs(turns) > np.maximum(0.5, _STRAIGHT_WALL * off_wall.mean(axis=0))
    placed = np.where(bounced, off_wall, direct)
    chances = placed.mean(axis=0)
    leading = (max(group, key=lambda i: chances[i] * ~bounced[i]) for group in layout.stations)
    rows = np.array(sorted({*leading, *np.flatnonzero(bounced).tolist()}))
    in_open, used, kept = _in_open(draws, layout.rows), np.ones(len(rows), np.bool_), np.ones(len(direct), np.bool_)
    if not in_open:
        for k in np.argsort(-chances[rows]):
            used[k] = chances[rows[k]] > 0.5 and (kept & placed[:, rows[k]]).mean() > _LEAST_KEPT
            kept &= placed[:, rows[k]] | ~used[k]

    heights = draws.posterior.get("z_m", np.full((1, len(kept)), layout.height.low if layout.height else 0.0))
    points = np.column_stack([draws.posterior["x_m"][0], draws.posterior["y_m"][0], heights[0]])
    apart = np.where(kept, length(points[:, :2] - np.median(points[kept, :2], axis=0)), np.inf)
    apart = np.where(kept, length(points[:, :2] - points[apart.argmin(), :2]), np.inf)
    near = apart <= (radius := float(np.median(apart[kept])))  # Within one mode.
    position, images = np.median(points[near], axis=0), bounced[rows] & used
    normals = np.column_stack([-np.sin(walls := np.angle(turns[rows]) / 2), np.cos(walls)]) * images[:, None]
    heard = np.stack([paths["dx"][near][:, rows], paths["dy"][near][:, rows]], axis=2) + layout.sensors[rows, :2]
    gaps = (np.nan_to_num(heard) + points[near, None, :2]) * normals
    pivots = normals * np.median(gaps.sum(axis=2), axis=0)[:, None] / 2
    map_sigma = 2 * belief.streets.district.sigma if belief.streets else 0.0
    slack = images * np.where(mapped[near][:, rows].mean(axis=0) > 0.5, map_sigma + 1e-6 * layout.size, layout.size)
    bends = np.zeros((len(rows), 2))
    if layout.earth:
        flat = replace(layout, earth=None)
        bends = np.hstack(
            [layout.direct_readings(i, position[None]) - flat.direct_readings(i, position[None]) for i in rows]
        ).T
    shape = normals, pivots, slack, np.full(len(rows), -1), bends
    more = in_open, float(kept.mean()), hypotheses_of(belief, draws), log_evidence
    echoes = echoes_of(belief, draws, position, radius, ground)
    return Association(position, radius, layout.height, layout.size, rows, chances[rows], used, *shape, *more, echoes)


def _in_open(draws: Draws, rows: tuple[Observation, ...]) -> bool:
    return bool(draws.sample_stats["open_scene"].mean() > 0.5) and all(row.path != "bounce" for row in rows)
