"""How many fixed emitters a table of loose rows shows, and where: a search over the mixture's components."""

import math
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from nlosloc.inference.emitters.mixture import Fitted, Rows, fit, gains
from nlosloc.inference.repeats import parked
from nlosloc.inference.settings import Settings
from nlosloc.models.emitters import MOST_EMITTERS, Count, TooManyEmitters
from nlosloc.models.geometry import Floats, Ints, length, unit
from nlosloc.models.observations import Event
from nlosloc.models.position import PositionPrior
from nlosloc.models.scene.layout import Layout
from nlosloc.models.site.unknowns import USUALLY_LASTING

ONE_MORE, ONE_MORE_IF_STATED, LONE_PATH = 0.5, 20.0, 0.2
"""The prior odds of a further emitter, freely and up to a stated count; and of a further path at one station."""
NOISY = 1.5
"""With so many times the stated variance, one emitter may stand for several."""
LEAST_REPEATS, MOST_SEARCHED = 3, 1000
"""Rows: at a spot, for it to be a station with paths of its own; and in all, to find the emitters."""
_SAME_PLACE, _HEARD = 4.0, 0.15
"""In deviations of an emitter's place; and the share of its most rows that a station needs to count as hearing it."""
_RESTARTS, _CANDIDATES, _SEEDS, _TRIED, _ITERATIONS, _WORTH_A_STEP = 4, 96, 24, 2, 10, 0.2
_EMPTY = np.empty((0, 2)), np.empty(0, np.int64)
_score = attrgetter("score")


class Found(NamedTuple):
    position: Floats
    shares: Floats
    """The probability that each row is its own."""
    probability: float
    """That there is an emitter here."""
    stations: Floats
    """(stations, 2): those that hear it again and again."""
    lines: int
    """How many meet here, from different places. Any two would meet somewhere."""
    noise: float
    """The rows' variance, over what is stated."""


class _Model(NamedTuple):
    score: float
    only: Ints
    fitted: Fitted

    @property
    def emitters(self) -> list[int]:
        return list(np.flatnonzero(self.only < 0).tolist())


def usable(event: Event) -> list[int]:
    return [k for k, row in enumerate(event.measurements) if row.aoa is not None or row.range is not None]


def emitters_in(event: Event, settings: Settings, count: Count, turn: float = 0.0) -> list[Found]:
    """Of an event's `usable` rows, with their repeats unpooled. `turn` is the doubt of each compass."""
    event = parked(event)
    layout, rng = Layout.of(event, settings.site.area, settings.priors), np.random.default_rng(settings.seed)
    prior = PositionPrior(layout.centre, settings.priors.reach * layout.size, layout.area, settings.site.prior)
    every = rows_of(event, usable(event), layout.size, math.hypot(turn, event.compass_sigma))
    some = np.sort(rng.permutation(usable(event))[:MOST_SEARCHED]).tolist()
    search = _Search(rows_of(event, some, layout.size, math.hypot(turn, event.compass_sigma)), prior, count, rng)
    best, odds = search.run()
    places = search.rows.places[best.only, None, :2]
    only = np.where(best.only < 0, -1, length(every.places[:, :2] - places).argmin(axis=1))
    final, found = fit(every, best.fitted.positions, only, 2 * _ITERATIONS, math.inf), []
    rows, lasts = np.bincount(every.spots), every.groups > 0
    readings = np.bincount(every.spots, np.isfinite(every.values).sum(axis=1)) / rows
    for c, log_odds in zip(best.emitters, odds, strict=True):
        own, probability = np.bincount(every.spots, final.shares[:, c]), (1 + math.tanh(log_odds / 2)) / 2
        heard = np.where(lasts, own > np.clip(_HEARD * own.max(), 1.5, 0.5 * rows), own > 0.5)
        stations, lines = every.places[heard & lasts, :2], round(readings[heard].sum())
        found.append(Found(final.positions[c], final.shares[:, c], probability, stations, lines, final.noise))
    return found


def rows_of(event: Event, chosen: Sequence[int], size: float, turn: float) -> Rows:
    rows, height = [event.measurements[k] for k in chosen], event.emitter_height
    table = np.array([(row.x, row.y, sum(height) / 2 - (row.z or 0.0) if height else 0.0) for row in rows])
    cones = [row.array_axis if row.conical and drop else math.inf for row, drop in zip(rows, table[:, 2], strict=True)]
    table = np.column_stack([table, np.array(cones, np.float64)])
    places, spots, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    values = np.array([(row.aoa, row.range) for row in rows], np.float64)
    variances = np.array([(row.aoa_deviation, row.range_sigma) for row in rows]) ** 2
    repeats = counts >= LEAST_REPEATS
    lasting = np.column_stack([USUALLY_LASTING * np.bincount(spots, each) / counts for each in variances.T])
    lasting[:, 0] += turn**2
    variances[~repeats[spots], 0] += turn**2
    axes, spans = np.array([row.array_axis for row in rows], np.float64), np.array([math.tau, 2 * size])
    lasting, groups = lasting * repeats[:, None], np.where(repeats, np.cumsum(repeats, dtype=np.int64), 0)
    return Rows(values, variances, axes, spots, places, lasting, groups, spans, size / 2)


class _Search:
    def __init__(self, rows: Rows, prior: PositionPrior, count: Count, rng: np.random.Generator) -> None:
        self.rows, self.prior, self.stated, self.rng = rows, prior, 0 if count == "auto" else count, rng
        self.most_noise, self.seen = math.inf, list[tuple[float, Floats]]()
        self.barred: tuple[_Model, int] | None = None
        """While it is set, no emitter may be where this one is."""

    def run(self) -> tuple[_Model, list[float]]:
        """The best model, and for each of its emitters the log odds against the best that has none there."""
        best, checked = self._climbed(self._model(*_EMPTY)), 0
        # Several emitters' bearings can be paired in many ways, and one wide component can swallow them all.
        for _ in range(_RESTARTS if len(best.only) > 1 else best.fitted.noise > NOISY):
            self.most_noise, first = 1.0, self._pairs(np.ones(len(self.rows.spots)))[:1]
            sharp, self.most_noise = self._climbed(self._model(first, np.full(len(first), -1)), False), math.inf
            best = max(best, self._model(sharp.fitted.positions, sharp.only), key=_score)
        best = self._climbed(best)
        while checked < len(best.emitters) <= MOST_EMITTERS:
            c, checked = best.emitters[checked], checked + 1
            self.barred = best, c
            rival, self.barred = self._climbed(self._without(best, c)), None
            if rival.score > best.score + _WORTH_A_STEP:
                best, checked = self._climbed(rival), 0
        if len(best.emitters) > MOST_EMITTERS:
            raise TooManyEmitters.of("The rows are of more emitters")
        self.seen.sort(key=lambda each: -each[0])
        own = best.score - self._favour(len(best.emitters))
        rivals = ((score for score, points in self.seen if not _is_near(best, c, points)) for c in best.emitters)
        return best, [own - next(scores) for scores in rivals]

    def _favour(self, count: int) -> float:
        return min(count, self.stated) * math.log(ONE_MORE_IF_STATED / ONE_MORE)

    def _model(self, positions: Floats, only: Ints) -> _Model:
        fitted, count = fit(self.rows, positions, only, _ITERATIONS, self.most_noise), int((only < 0).sum())
        points = fitted.positions[only < 0]
        score = fitted.log_evidence + float(self.prior.log_prob(points).sum())
        score += math.lgamma(count + 1) + count * math.log(ONE_MORE) + (len(only) - count) * math.log(LONE_PATH)
        if not math.isfinite(score):
            return _Model(-math.inf, only, fitted)
        self.seen.append((score, points))
        barred = self.barred and _is_near(*self.barred, points)
        return _Model(-math.inf if barred else score + self._favour(count), only, fitted)

    def _without(self, model: _Model, c: int) -> _Model:
        return self._model(np.delete(model.fitted.positions, c, axis=0), np.delete(model.only, c))

    def _climbed(self, model: _Model, splitting: bool = True) -> _Model:
        while len(model.emitters) <= MOST_EMITTERS:
            for moves in (self._additions, self._removals, self._splits)[: 3 if splitting and not self.barred else 2]:
                if (best := max(moves(model), key=_score, default=model)).score > model.score + _WORTH_A_STEP:
                    model = best
                    break
            else:
                break
        return model

    def _additions(self, model: _Model) -> Iterator[_Model]:
        rows, (_, positions, _, _, densities, noise) = self.rows, model.fitted
        # Rows that are poorly explained propose most. The others do too, where one emitter stands for two.
        points = self._pairs(densities**-0.5)
        scores = gains(rows, points, densities, 1 / (len(model.emitters) + 3), noise) + self.prior.log_prob(points)
        for _ in range(min(_TRIED, len(points))):
            point = points[scores.argmax()]
            scores[length(points - point) < 0.1 * rows.reach] = -np.inf
            yield self._model(np.vstack([positions, point]), np.append(model.only, -1))
        lasting = np.flatnonzero(rows.groups[rows.spots])
        lasting = self.rng.permutation(lasting[np.argsort(densities[lasting])[: 1 + len(lasting) // 3]])[:_SEEDS]
        if len(lasting):  # A lone path, where such rows crowd at one station.
            apart = np.nansum((rows.values[lasting, None] - rows.values) ** 2 / (4 * rows.variances + 1e-300), axis=2)
            near = np.exp(-apart) * (rows.spots[lasting, None] == rows.spots)
            row = lasting[[(near @ (1 / densities)).argmax()]]
            point = _crossings(rows, row, row, self.rng, alone=True)
            yield self._model(np.vstack([positions, point]), np.append(model.only, rows.spots[row]))

    def _splits(self, model: _Model) -> Iterator[_Model]:
        """Two emitters may be better than one between them, where a second beside that one is not."""
        positions = model.fitted.positions
        for c in model.emitters:
            if len(pairs := self._pairs(model.fitted.shares[:, c] + 1e-9)) > 2:
                apart = pairs[np.argsort(length(pairs - positions[c]))[: len(pairs) * 3 // 4]] - positions[c]
                values, axes = np.linalg.eigh(apart.T @ apart / len(apart))
                ends = positions[c] + np.outer([-1, 1], axes[:, -1]) * math.sqrt(values[-1])
                yield self._model(
                    np.vstack([np.delete(positions, c, axis=0), ends]), np.append(np.delete(model.only, c), [-1, -1])
                )

    def _pairs(self, chances: Floats) -> Floats:
        """The crossings of rows that are drawn by these weights."""
        first, second = self.rng.choice(len(chances), (2, _CANDIDATES), p=chances / chances.sum())
        points = _crossings(self.rows, first, second, self.rng)
        points = points[np.isfinite(points).all(axis=1)]
        return np.asarray(points[self.prior.log_prob(points) > -np.inf])

    def _removals(self, model: _Model) -> Iterator[_Model]:
        return (self._without(model, c) for c in range(len(model.only)))


def _is_near(model: _Model, c: int, points: Floats) -> bool:
    """Whether any of the points is about where the model has this emitter."""
    (x, y), (xx, xy, yy) = (points - model.fitted.positions[c]).T, model.fitted.precisions[c]
    return bool((xx * x * x + 2 * xy * x * y + yy * y * y < _SAME_PLACE**2).any())


def _crossings(rows: Rows, first: Ints, second: Ints, rng: np.random.Generator, alone: bool = False) -> Floats:
    """Where each pair of rows puts an emitter, or NaN. If `alone`, any place that the first would be heard from."""

    def locus(chosen: Ints) -> tuple[Floats, Floats, Floats]:
        (angles, ranges), places = rows.values[chosen].T, rows.places[rows.spots[chosen]]
        mirrored = np.isfinite(rows.axes[chosen]) & (rng.random(len(chosen)) < 0.5)
        rays = unit(np.where(mirrored, 2 * rows.axes[chosen] - angles, angles))
        return places[:, :2], rays, np.sqrt((ranges**2 - places[:, 2] ** 2).clip(min=0))

    (origins, rays, radii), (others, other_rays, other_radii) = locus(first), locus(second)
    if alone:
        return origins + np.where(np.isnan(rays), [1, 0], rays) * np.nan_to_num(radii, nan=rows.reach)[:, None]
    apart, across = others - origins, other_rays[:, ::-1] * [1, -1]
    with np.errstate(all="ignore"):
        reach = (apart * across).sum(axis=1) / (rays * across).sum(axis=1)
        ahead = (reach > 0) & (((origins + reach[:, None] * rays - others) * other_rays).sum(axis=1) > 0)
        gap = length(apart)
        opening = np.arccos(((radii**2 + gap**2 - other_radii**2) / (2 * radii * gap)).clip(-1, 1))
        on_ring = unit(np.arctan2(apart[:, 1], apart[:, 0]) + opening * rng.choice([-1, 1], len(gap)))
    reach = np.where(np.isnan(radii), np.where(ahead, reach, np.nan), radii)
    return np.asarray(origins + reach[:, None] * np.where(np.isnan(rays), on_ring, rays))
