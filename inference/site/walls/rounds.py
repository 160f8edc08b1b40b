"""The rounds that learn walls. Each finds them in the events' echoes, and adjusts them with all else that lasts.

It then locates every event among the walls that the other events give, so that no wall confirms itself.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from nlosloc.inference.site.association import Association, Bools, SiteEvent
from nlosloc.inference.site.fit import Fit
from nlosloc.inference.site.rounds import Mapper, Rounds
from nlosloc.inference.site.shrinkage import Gaussian
from nlosloc.inference.site.walls.echoes import Mirror
from nlosloc.inference.site.walls.finding import LEAST_PLACES, Found, find_walls, usual_length
from nlosloc.models.geometry import Ints, Records, direction, unit
from nlosloc.models.maps.learnt import with_walls
from nlosloc.models.site.walls import PAST_THE_LAST, SiteWalls, Wall

FOLDS, MOST_ROUNDS = 5, 4
_STILL_GROWING = 1.05

WhyNone = Literal["not-asked", "no-images", "one-place", "no-echoes", "not-shared", "unconfirmed"]


class LearntWalls(NamedTuple):
    fit: Fit
    walls: SiteWalls
    """In the first event's metres, and in the order of the fit's."""
    held_out: Sequence[SiteEvent]
    """Each event among the walls that the others give."""
    why_none: WhyNone | None = None

    @classmethod
    def none(cls, fit: Fit, dataset: Sequence[SiteEvent], why: WhyNone) -> "LearntWalls":
        return cls(fit, SiteWalls(), dataset, why)


def has_images(dataset: Sequence[SiteEvent]) -> bool:
    return any(row.whole for item in dataset for row in item.event.measurements)


def learn_walls(rounds: Rounds, fit: Fit, mapper: Mapper, most_rounds: int = MOST_ROUNDS) -> LearntWalls:
    """`fit` is the last of the `rounds`. With no further round, the walls are not confirmed."""
    dataset, rng, found = rounds.dataset, np.random.default_rng(rounds.seed), fit.associations
    if not has_images(dataset) or not fit.identified:
        return LearntWalls.none(fit, dataset, "one-place" if has_images(dataset) else "no-images")
    heard = 0.0
    for number in range(most_rounds + 1):
        echoes = _pooled(rounds, found, rounds.places_of(found))
        walls = find_walls(echoes, rounds.unknowns.size, rng)
        before, heard = heard, sum(echoes["weight"][each.members] @ each.chances for each in walls)
        last = number == most_rounds or (number > 1 and heard < _STILL_GROWING * before)
        walls = [each for each in walls if _is_confirmed(echoes[each.members])] if last and number else walls
        if not walls:
            unexplained = len(np.unique(echoes["place"][echoes["explained"] < 0.5])) >= LEAST_PLACES
            why: WhyNone = "unconfirmed" if number else "not-shared" if unexplained else "no-echoes"
            return LearntWalls.none(fit, dataset, why)
        walled = rounds.last_round(_with_members(rounds, found, echoes, walls), len(walls))
        rounds.dataset = _held_out(dataset, walled, walls, echoes)
        if last:
            break
        found = rounds.all_associated(mapper)
    whole = _as_shown(walls, echoes, walled.adjustment.joint, np.ones(len(echoes), np.bool_), rounds.unknowns.size)
    # These two are for paths that take no wall, and every event bore on them only before there were walls.
    priors = walled.priors | {name: fit.priors[name] for name in fit.priors.keys() & {"direct", "open_if_unsaid"}}
    return LearntWalls(replace(walled, priors=priors), whole, rounds.dataset)


def _is_confirmed(members: Records) -> bool:
    """Whether events took it that had no part in placing it."""
    return len(np.unique(members["place"][members["learnt"] > 0.5])) >= LEAST_PLACES - 1


def _pooled(rounds: Rounds, found: dict[int, Association], places: Ints) -> Records:
    """The events' echoes, in the first event's metres."""
    parts, counts, first = [], np.bincount(places), rounds.dataset[0].event.frame
    for (index, each), place in zip(found.items(), places, strict=True):
        echoes, frame = each.echoes.copy(), rounds.dataset[index].event.frame
        if len(echoes) and frame != first:
            points = np.vstack([echoes["sensor"], echoes["emitter"], echoes["sensor"] + echoes["aim"]])
            echoes["sensor"], echoes["emitter"], ahead = np.split(rounds.unknowns.carry(points, frame, first), 3)
            echoes["aim"] = unit(direction(ahead - echoes["sensor"]))
        echoes["event"], echoes["place"], echoes["weight"] = index, place, echoes["weight"] / counts[place]
        parts.append(echoes)
    return np.concatenate(parts)


def _with_members(
    rounds: Rounds, found: dict[int, Association], echoes: Records, walls: list[Found]
) -> dict[int, Association]:
    """The associations, with each wall's rows off it."""
    members, chances = (np.concatenate([getattr(each, name) for each in walls]) for name in ("members", "chances"))
    numbers = np.repeat(np.arange(len(walls)), [len(each.members) for each in walls])
    lines = np.array([(each.mirror.pivot, each.mirror.pivot + each.mirror.normal) for each in walls])
    joined, first, events = dict(found), rounds.dataset[0].event.frame, echoes["event"][members]
    for index in np.unique(events).tolist():
        own = events == index
        points = rounds.unknowns.carry(lines[numbers[own]].reshape(-1, 2), first, rounds.dataset[index].event.frame)
        pivots, normals = points[::2], unit(direction(points[1::2] - points[::2]))
        joined[index] = found[index].off_walls(echoes["row"][members[own]], numbers[own], chances[own], normals, pivots)
    return joined


def _held_out(dataset: Sequence[SiteEvent], fit: Fit, walls: list[Found], echoes: Records) -> list[SiteEvent]:
    """The folds take the places in turn: a wall is heard in one part of the ground, and must be judged there."""
    own, folds = fit.adjustment, np.full(len(dataset), -1)
    folds[fit.events] = own.places % FOLDS
    rests = dict(enumerate(own.without(np.arange(len(own.counts)) % FOLDS))) | {-1: own.joint}
    shown = {
        k: _as_shown(walls, echoes, rest, folds[echoes["event"]] != k, fit.unknowns.size) for k, rest in rests.items()
    }
    return [among(item, shown[fold], dataset, fit) for item, fold in zip(dataset, folds.tolist(), strict=True)]


def among(item: SiteEvent, walls: SiteWalls, dataset: Sequence[SiteEvent], fit: Fit) -> SiteEvent:
    """With these walls added to its map. They are in the metres of the dataset's first event."""
    own = walls.carried(lambda points: fit.unknowns.carry(points, dataset[0].event.frame, item.event.frame))
    return item._replace(settings=item.settings.among(with_walls(item.settings.site.district, own, item.event)))


def _as_shown(walls: list[Found], echoes: Records, joint: Gaussian, counted: Bools, size: float) -> SiteWalls:
    """Those that the `counted` echoes show, where `joint` puts them."""
    first, kept = len(joint.mean) - 2 * len(walls), []
    for k, found in enumerate(walls):
        own, values = counted[found.members], slice(first + 2 * k, first + 2 * k + 2)
        members, (shift, turn) = echoes[found.members[own]], joint.mean[values]
        places = len(np.unique(members["place"]))
        if places < LEAST_PLACES or found.log_odds < found.gains[~own].sum():
            continue
        normal = unit(direction(found.mirror.normal) + turn)
        wall, along = Mirror(normal, found.mirror.pivot + shift * normal), found.mirror.reflections(members)
        gap = np.ptp(along) / (len(along) - 1 + np.ptp(along) / usual_length(size))
        span = np.array([along.max() + PAST_THE_LAST * gap, along.min() - PAST_THE_LAST * gap]).clip(*found.room)
        slopes = np.array([[1, -span.mean()], [0, 1]])
        sigma, turn_sigma = np.sqrt(np.diag(slopes @ joint.covariance[values, values] @ slopes.T)).tolist()
        start, end = wall.at(span).tolist()
        kept.append(Wall(tuple(start), tuple(end), sigma, math.degrees(turn_sigma), found.height, places))
    return SiteWalls(tuple(kept))
