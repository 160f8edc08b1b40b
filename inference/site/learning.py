"""From a site's events to its calibration: fitted, checked, and cut back to what held."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from nlosloc.inference.site.association import SiteEvent
from nlosloc.inference.site.check import Check, checked, hidden_error
from nlosloc.inference.site.findings import with_clear_noises
from nlosloc.inference.site.fit import Fit, may_follow_echoes
from nlosloc.inference.site.rounds import Mapper, as_stated, fitted
from nlosloc.models.site.corrections import Corrections
from nlosloc.models.site.unknowns import Carry, Unknowns

CLEAR_GAIN = 3.0
"""In the log of the held-out events' density."""


class Learnt(NamedTuple):
    fit: Fit
    check: Check
    corrections: Corrections
    dataset: Sequence[SiteEvent]
    misfits: list[str]
    """The events whose known places were set aside."""

    @property
    def harms(self) -> bool:
        return self.check.gain < -CLEAR_GAIN


def learn(dataset: Sequence[SiteEvent], seed: int, carry: Carry, mapper: Mapper = map) -> Learnt:
    found, check = _checked(dataset, seed, carry, mapper)
    if misfits := check.misfits:
        dataset = [item._replace(known=None) if item.event.name in misfits else item for item in dataset]
        found, check = _checked(dataset, seed, carry, mapper)
    learnt = Learnt(found, check, Corrections(), dataset, misfits)
    if learnt.harms:
        return learnt
    corrections = with_clear_noises(found, found.corrections())
    if check.shared_error is None:
        return learnt._replace(corrections=replace(corrections, shared_error=hidden_error(found, dataset)))
    priors = {**corrections.priors, "shared_error": 0.0}
    return learnt._replace(corrections=replace(corrections, priors=priors, shared_error=check.shared_error))


def _checked(dataset: Sequence[SiteEvent], seed: int, carry: Carry, mapper: Mapper) -> tuple[Fit, Check]:
    known = {item.event.name for item in dataset if item.known}
    found = fitted(dataset, Unknowns.of([item.event for item in dataset], known, carry), seed, mapper)
    check = checked(found, dataset, mapper)
    doubtful = not known and found.told and found.unknowns.lasting.any() and may_follow_echoes(found.adjustment)
    if doubtful and not check.is_decisive and (plain := as_stated(dataset, found.unknowns, seed, told=False)):
        return plain, checked(plain, dataset, mapper)
    return found, check


def on_the_way(dataset: Sequence[SiteEvent], seed: int, carry: Carry) -> Fit:
    """For a track, which uses it only if it leaves nothing that lasts."""
    return fitted(dataset, Unknowns.of([item.event for item in dataset], (), carry), seed, thorough=False)
