"""From a site's events to its calibration: fitted, checked, and cut back to what held."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from nlosloc.inference.site.association import SiteEvent
from nlosloc.inference.site.check import Check, checked, hidden_error
from nlosloc.inference.site.findings import with_clear_noises
from nlosloc.inference.site.fit import Fit, may_follow_echoes
from nlosloc.inference.site.rounds import Mapper, Rounds, as_stated, fitted
from nlosloc.inference.site.walls.registration import map_shift
from nlosloc.inference.site.walls.rounds import LearntWalls, WhyNone, has_images, learn_walls
from nlosloc.models.geometry import Point
from nlosloc.models.maps.learnt import moved
from nlosloc.models.site.corrections import Corrections
from nlosloc.models.site.unknowns import Carry, Unknowns
from nlosloc.models.site.walls import SiteWalls

CLEAR_GAIN = 3.0
"""In the log of the held-out events' density."""


class Learnt(NamedTuple):
    fit: Fit
    check: Check
    corrections: Corrections
    dataset: Sequence[SiteEvent]
    misfits: list[str]
    """The events whose known places were set aside."""
    walls: SiteWalls
    """In the first event's metres."""
    why_no_walls: WhyNone | None

    @property
    def harms(self) -> bool:
        return self.check.gain < -CLEAR_GAIN

    @property
    def has_map(self) -> bool:
        return any(item.settings.site.district for item in self.dataset)


def learn(dataset: Sequence[SiteEvent], seed: int, carry: Carry, mapper: Mapper = map, walls: bool = True) -> Learnt:
    shift = _map_shift(dataset, seed, carry, mapper) if walls else (0.0, 0.0)
    maps = [moved(own, shift) if (own := item.settings.site.district) and len(own.walls) else None for item in dataset]
    dataset = [item._replace(settings=item.settings.among(own)) for item, own in zip(dataset, maps, strict=True)]
    found, check = _checked(dataset, seed, carry, mapper, walls)
    if misfits := check.misfits:
        dataset = [item._replace(known=None) if item.event.name in misfits else item for item in dataset]
        found, check = _checked(dataset, seed, carry, mapper, walls)
    learnt = Learnt(found.fit, check, Corrections(), dataset, misfits, SiteWalls(), found.why_none)
    if learnt.harms:
        return learnt._replace(why_no_walls=found.why_none or "unconfirmed")
    corrections = with_clear_noises(found.fit, found.fit.corrections())
    if check.shared_error is None:
        hidden = hidden_error(found.fit, found.held_out) ** 2 + found.fit.adjustment.shared_by_walls
        corrections = replace(corrections, shared_error=math.sqrt(hidden))
    else:
        priors = {**corrections.priors, "shared_error": 0.0}
        corrections = replace(corrections, priors=priors, shared_error=check.shared_error)
    return learnt._replace(corrections=corrections, walls=replace(found.walls, map_shift_m=shift))


def _rounds(dataset: Sequence[SiteEvent], seed: int, carry: Carry, thorough: bool = True) -> Rounds:
    known = {item.event.name for item in dataset if item.known}
    return Rounds(dataset, Unknowns.of([item.event for item in dataset], known, carry), seed, thorough)


def _map_shift(dataset: Sequence[SiteEvent], seed: int, carry: Carry, mapper: Mapper) -> Point:
    """From a fit without the map, which would otherwise draw the emitters and the sensors along with it."""
    district, priors = dataset[0].settings.site.district, dataset[0].settings.priors
    if not (district and len(district.walls) and has_images(dataset)):
        return 0.0, 0.0
    rounds = _rounds([item._replace(settings=item.settings.among(None)) for item in dataset], seed, carry)
    return map_shift(learn_walls(rounds, fitted(rounds, mapper), mapper, most_rounds=0).walls, district, priors)


def _checked(
    dataset: Sequence[SiteEvent], seed: int, carry: Carry, mapper: Mapper, walls: bool
) -> tuple[LearntWalls, Check]:
    fit = fitted(rounds := _rounds(dataset, seed, carry), mapper)
    found = learn_walls(rounds, fit, mapper) if walls else LearntWalls.none(fit, dataset, "not-asked")
    fit, check = found.fit, checked(found.fit, dataset, found.held_out, mapper)
    doubtful = not rounds.known and fit.identified and fit.unknowns.lasting.any() and may_follow_echoes(fit.adjustment)
    if doubtful and not check.is_decisive and (plain := as_stated(dataset, fit.unknowns, seed, identified=False)):
        why = found.why_none or "unconfirmed"
        return LearntWalls.none(plain, dataset, why), checked(plain, dataset, dataset, mapper)
    return found, check


def on_the_way(dataset: Sequence[SiteEvent], seed: int, carry: Carry) -> Fit:
    """For a track, which uses it only if it leaves nothing that lasts."""
    return fitted(_rounds(dataset, seed, carry, thorough=False))
