"""From echoes to the walls that they share. Each proposes the wall that mirrors its emitter onto its image.

A wall is taken if the echoes are likelier with it than with walls of their own, by more than its unknowns cost. The
best goes first. Paths that pass through it, and those that could have come off it and did not, count against it.
"""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.inference.site.shrinkage import OFFSETS_SHOWN, SHOWN
from nlosloc.inference.site.walls.echoes import Mirror, images_of
from nlosloc.inference.site.walls.rivals import Rival, best_fit, off_two_walls, round_a_corner
from nlosloc.models.geometry import Floats, Ints, Records, direction, length, unit
from nlosloc.models.maps.routes import HEIGHT_SIGMA_M
from nlosloc.models.parameters import USUAL_PRIORS

LEAST_PLACES = 3
_SHARE = 0.25
"""Of the paths that could come off a wall, so many are taken to do so until its own echoes say otherwise."""
_PROPOSALS, _MOST_RANKED, _REFITS, _CLEAR = 300, 2000, 4, 2.0


class Found(NamedTuple):
    mirror: Mirror
    """Its pivot is midway between its outermost reflections."""
    members: Ints
    chances: Floats
    gains: Floats
    """For each member: that it came off this wall, and what it adds to the wall's log odds."""
    log_odds: float
    span: Floats
    room: Floats
    """Along it: its outermost reflections, and the nearest paths that pass its ends."""
    height: float


class _Legs(NamedTuple):
    """The straight parts of the paths that are known."""

    ends: Floats
    """(legs, 2 ends, 3): x, y and height."""
    doubts: Floats
    """(legs, 2 ends)."""
    weights: Floats

    @classmethod
    def of(cls, echoes: Records, chances: Floats, wall: Mirror | None = None) -> "_Legs":
        corners = [
            np.column_stack([echoes[name], echoes["heights"][:, k]]) for k, name in enumerate(("sensor", "emitter"))
        ]
        blur = np.sqrt(echoes["covariance"][:, :2, :2].trace(axis1=1, axis2=2) / 2)
        doubts = [0 * blur, blur]
        if wall:
            heights = corners[0][:, 2] + wall.shares(echoes) * (corners[1] - corners[0])[:, 2]
            corners.insert(1, np.column_stack([wall.at(wall.reflections(echoes)), heights]))
            doubts.insert(1, blur)
        ends, sigmas = (
            np.concatenate([np.stack(each[k : k + 2], axis=1) for k in range(len(each) - 1)])
            for each in (corners, doubts)
        )
        return cls(ends, sigmas, np.tile(chances * echoes["weight"], len(corners) - 1))

    def crossings(self, wall: Mirror, doubt: float) -> tuple[Floats, Floats, Floats]:
        """Of those with an end clearly on each side: where along the wall, how high, and their weights."""
        depths = wall.depths(self.ends[..., :2])
        clear = (np.abs(depths) > _CLEAR * np.hypot(self.doubts, doubt)).all(axis=1) & (depths.prod(axis=1) < 0)
        ends, depths = self.ends[clear], depths[clear]
        points = ends[:, 0] + depths[:, :1] / (depths[:, :1] - depths[:, 1:]) * (ends[:, 1] - ends[:, 0])
        return wall.along(points[:, :2]), points[:, 2], self.weights[clear]


class _Search:
    def __init__(self, echoes: Records, size: float) -> None:
        direct = echoes[echoes["direct"] > 0.5]
        self.echoes, self.size, self.legs = echoes, size, _Legs.of(direct, direct["direct"])
        self.free, self.walls = echoes["explained"] < 0.5, list[Found]()
        offsets = images_of(echoes) - echoes["emitter"]
        apart = length(offsets) + 1e-9 * size
        self.proposals = Mirror(offsets / apart[:, None], echoes["emitter"] + offsets / 2)
        # With no wall that lasts, an image is in any direction, at an exponential distance.
        mean = apart[self.free].mean()
        self.log_background = -apart / mean - np.log(math.tau * mean * apart)

    def gains(self, wall: Mirror, among: Ints, share: float) -> Floats:
        """The log of how much likelier each echo is with the wall; 0 for one that could not have come off it."""
        echoes = self.echoes[among]
        odds = math.log(share) + wall.misfit(echoes).log_densities - self.log_background[among]
        return np.where(np.isfinite(wall.shares(echoes)), np.logaddexp(math.log1p(-share), odds), 0.0)

    def through_others(self, wall: Mirror, among: Ints) -> Floats:
        """Whether each path off this wall would have to pass through one that is taken already."""
        legs, blocked = _Legs.of(self.echoes[among], np.ones(len(among)), wall), np.zeros(2 * len(among))
        legs = legs._replace(weights=np.arange(len(blocked), dtype=np.float64))
        for other in self.walls:
            along, heights, which = legs.crossings(other.mirror, 0.0)
            blocked[which[(other.span[0] < along) & (along < other.span[1]) & (heights < other.height)].astype(int)] = 1
        return np.asarray(blocked.reshape(2, -1).max(axis=0))

    def grown(self, first: int) -> Found | None:
        """The wall that this echo's proposal leads to, with its likeliest extent."""
        wall, share, doubt = Mirror(self.proposals.normal[first], self.proposals.pivot[first]), _SHARE, 0.0
        free, cost = np.flatnonzero(self.free), math.inf
        for refit in range(_REFITS + 1):
            along = wall.reflections(self.echoes[free])
            among, along = free[np.isfinite(along)], along[np.isfinite(along)]
            echoes, gains = self.echoes[among], self.gains(wall, among, share)
            fitting = np.flatnonzero(gains > 0)
            blocked = fitting[self.through_others(wall, among[fitting]) > 0]
            gains[blocked] = np.log1p(-share + USUAL_PRIORS.through * (np.exp(gains[blocked]) - 1 + share))
            if not (gains > 0).any():
                return None
            levels = echoes["heights"][:, 0] + wall.shares(echoes) * np.diff(echoes["heights"])[:, 0]
            top = levels[gains > 0].max()
            crossed, heights, weights = self.legs.crossings(wall, doubt)
            over = heights > top + HEIGHT_SIGMA_M
            against = weights[~over] * math.log(USUAL_PRIORS.through)
            span, log_odds = _likeliest_span(
                np.append(along, crossed[~over]), np.append(echoes["weight"] * gains, against), self.size, cost
            )
            inside = (span[0] <= along) & (along <= span[1])
            chances = (1 - (1 - share) * np.exp(-gains)) * inside
            if len(np.unique(echoes["place"][members := chances > 0.5])) < 2:
                return None
            if refit == _REFITS:
                break
            share = (chances @ echoes["weight"] + 4 * _SHARE) / (inside @ echoes["weight"] + 4)
            some = chances > 0.05
            wall, information = _refitted(wall, echoes[some], chances[some] * echoes["weight"][some])
            doubt, cost = information[0, 0] ** -0.5, math.log(self.size) + np.linalg.slogdet(information)[1] / 2
        lowest = heights[over & (span[0] < crossed) & (crossed < span[1])].min(initial=math.inf)
        own = chances[members], (echoes["weight"] * gains)[members]
        middle = (along[members].min() + along[members].max()) / 2
        wall = wall._replace(pivot=wall.at(middle))
        past = crossed[~over & (weights > 0.5)]
        room = np.array([past[past < span[0]].max(initial=-math.inf), past[past > span[1]].min(initial=math.inf)])
        return Found(wall, among[members], *own, log_odds - cost, span - middle, room - middle, (top + lowest) / 2)

    def rival_of(self, found: Found) -> Rival | None:
        """A corner need only do about as well. Two bounces must do better, as along one street they fit as one does."""
        echoes = self.echoes[found.members]
        weights, own = found.chances * echoes["weight"], found.mirror.misfit(echoes).log_densities
        rivals = round_a_corner(echoes, weights, found.mirror.pivot), off_two_walls(echoes, weights)
        margins = zip(rivals, (-OFFSETS_SHOWN, SHOWN), strict=True)
        return next((each for each, least in margins if weights @ (each(echoes).log_densities - own) > least), None)

    def try_out(self, chosen: Ints, rng: np.random.Generator) -> None:
        ranked = rng.permutation(free := np.flatnonzero(self.free))[:_MOST_RANKED]
        proposals = Mirror(*(each[chosen, None] for each in self.proposals))
        weights = self.echoes["weight"][ranked] * (len(free) / len(ranked))
        votes = self.gains(proposals, ranked, _SHARE).clip(min=0) * weights
        waiting = np.ones(len(chosen), np.bool_)
        while (scores := votes @ self.free[ranked] * (waiting & self.free[chosen])).max() > 3 * SHOWN:
            waiting[best := scores.argmax()] = False
            if (found := self.grown(int(chosen[best]))) is None:
                continue
            waiting &= ~np.isin(chosen, found.members)
            if found.log_odds > 0 and len(np.unique(self.echoes["place"][found.members])) >= LEAST_PLACES:
                self.free[found.members] = False
                if rival := self.rival_of(found):  # Its other echoes would pass for walls, a strip at a time.
                    self.free &= rival(self.echoes).log_densities + math.log(_SHARE) < self.log_background
                else:
                    legs = _Legs.of(self.echoes[found.members], found.chances, found.mirror)
                    self.legs = _Legs(*map(np.concatenate, zip(self.legs, legs, strict=True)))
                    self.walls.append(found)


def usual_length(size: float) -> float:
    """The mean of a wall's, which is exponential: as long as a close wall is far."""
    return USUAL_PRIORS.close_gap * size


def _likeliest_span(along: Floats, gains: Floats, size: float, cost: float) -> tuple[Floats, float]:
    """The run of points with the most gain, and that gain. It ends at a gap that loses more than another wall costs."""
    along, gains = along[order := np.argsort(along)], gains[order]
    totals = gains.cumsum() - along / usual_length(size)
    before = totals - gains
    first, last = _steepest_rise(before, totals)
    start, end = np.add(first, _steepest_rise(-totals[first : last + 1], -before[first : last + 1]))
    if totals[start] - before[end] > cost > 0 and start < end:
        sides = (slice(first, start + 1), slice(end, last + 1))
        return max((_likeliest_span(along[own], gains[own], size, cost) for own in sides), key=lambda each: each[1])
    return along[[first, last]], float(totals[last] - before[first])


def _steepest_rise(lows: Floats, highs: Floats) -> tuple[int, int]:
    """The indices, in order, of the low and the high that are farthest apart."""
    last = int((highs - np.minimum.accumulate(lows)).argmax())
    return int(lows[: last + 1].argmin()), last


def _refitted(wall: Mirror, echoes: Records, weights: Floats) -> tuple[Mirror, Floats]:
    """With the information on its shift and its turn."""
    pivot = wall.at(np.average(wall.reflections(echoes), weights=weights))

    def moved(by: Floats) -> Mirror:
        return Mirror(unit(direction(wall.normal) + by[1]), pivot + by[0] * wall.normal)

    moves, information = best_fit(lambda by: moved(by).misfit(echoes), np.zeros(2), weights)
    return moved(moves), information


def find_walls(echoes: Records, size: float, rng: np.random.Generator) -> list[Found]:
    """`size` is the scene's."""
    if not (echoes["explained"] < 0.5).any():
        return []
    search = _Search(echoes, size)
    waiting = rng.permutation(np.flatnonzero(search.free))
    while len(waiting := waiting[search.free[waiting]]):
        before = len(search.walls)
        search.try_out(waiting[:_PROPOSALS], rng)
        waiting = waiting[_PROPOSALS:] if len(search.walls) > before else waiting[:0]
    return search.walls
