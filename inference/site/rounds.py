"""The fit's rounds. Each chooses some events' paths under the present guess, and then adjusts all that lasts.

At first the offsets' doubt is added to the noise, so that direct paths are still known as such. It shrinks as they are
learnt. The last rounds have none, and take every event.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nlosloc.inference.engine.sampler import ENOUGH
from nlosloc.inference.progress import with_progress
from nlosloc.inference.site.adjustment import Adjustment, Guess
from nlosloc.inference.site.applied import as_reported, offsets_of, without_common_clock
from nlosloc.inference.site.association import Association, SiteEvent, associate
from nlosloc.inference.site.bundle import Bundle
from nlosloc.inference.site.fit import MOSTLY, Fit, explains, share_direct
from nlosloc.inference.site.gross import far_clocks, jumps
from nlosloc.inference.site.noise import Shape
from nlosloc.inference.site.own_priors import own_priors
from nlosloc.inference.site.places import are_varied, places_of
from nlosloc.inference.site.shrinkage import Groups, settled, shown
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, Ints
from nlosloc.models.scene.conditions import Stated
from nlosloc.models.site.corrections import Corrections
from nlosloc.models.site.unknowns import Unknowns, calibrating

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

BATCH, MOST_EARLY_ROUNDS, MOST_LAST_ROUNDS = 32, 8, 5
_MOST_UNSETTLED = 5
FIRST_TURN, FIRST_DELAY = math.radians(7), 0.08
"""The doubt at the start: of a compass, and of a clock as a share of the scene's size."""
_ONE_PLACE = 0.02
"""As a share of the scene's size: vaguer fixes than this do not make their events one place's."""
_EARLY, _QUICK, _THOROUGH = (100, 0.4), (200, 0.7), (ENOUGH, 1.0)
"""The effective size of each event's draws, and the effort of its search. The last is a fix's own."""
_EARLY_STEPS, _LAST_STEPS, _STILL = 10, 25, 0.1
_SETTLED, _SLIGHT, _FORGETTING = 0.7, 0.3, 3.0
_AMONG_WALLS = 0.25
"""With more of the paths blocked, rows that can place an image are better explained by walls."""
_FIRST_SHAPE = 0.1, 0.1
"""The shares of outliers and of late paths at the start. EM is far quicker to lower them than to raise them."""


class Rounds:
    """The doubts are each channel's, in its stated deviations.

    Unless `thorough`, the fit takes fewer draws, and gives up if much is left unexplained.
    """

    def __init__(self, dataset: Sequence[SiteEvent], unknowns: Unknowns, seed: int, thorough: bool = True) -> None:
        if not unknowns.channels:
            raise InputError(
                "Only angles, times and ranges are calibrated, and these events have none. Locate them as they are."
            )
        self.dataset, self.unknowns, self.seed, self.rounds = dataset, unknowns, seed, 0
        self.known, self.priors = [k for k, each in enumerate(dataset) if each.known], dataset[0].settings.priors
        self.rarer = Stated.of(dataset[0].event.measurements, self.priors, False).rarer(self.priors)
        own, count = self.priors, len(unknowns.channels)
        self.usual = Shape(own.heavy, own.late, self.rarer * own.blocked, own.fault, own.tail_width)
        values, far = far_clocks(dataset, unknowns)
        first = np.array(
            [FIRST_TURN if kind == "aoa" else FIRST_DELAY * unknowns.size for _, kind in unknowns.channels]
        )
        # Rows with no offset get a doubt too, in the first round: a noise is far quicker to fall than to rise.
        self.doubts = np.maximum(first / unknowns.stated, far).clip(min=1)
        self.slight = np.maximum(_SLIGHT * first / unknowns.stated, far).clip(min=1)
        shape = self.usual._replace(heavy=_FIRST_SHAPE[0], late=_FIRST_SHAPE[1])
        self.guess = Guess(values, np.zeros(len(values)), np.ones(count), {}, shape)
        self.groups: Groups = unknowns.groups
        self.identified, self.thorough = True, thorough
        self._places(range(len(dataset)))
        self.batch = min(len(dataset), BATCH) if values.any() else int(np.clip(len(dataset) // 3, BATCH // 2, BATCH))

    def _places(self, chosen: Iterable[int], fixes: Floats | None = None) -> Ints:
        drifts = self.guess.values[self.unknowns.of_term("drift")].any()
        corrections = self._corrections(0 * self.doubts) if drifts else Corrections()
        events = [corrections.of(self.dataset[index].event) for index in chosen]
        places = places_of(events, self.unknowns, np.sqrt(self.guess.noises.clip(min=1)), fixes)
        if len(events) > len(self.dataset) / 2 and not (self.known or are_varied(places)):
            self.identified, self.groups = False, {name: group for name, group in self.groups.items() if group.surveyed}
        return places

    def places_of(self, found: dict[int, Association]) -> Ints:
        frames = [self.dataset[index].event.frame for index in found]
        points = (
            self.unknowns.carry(each.position[None, :2], frame, frames[0])
            for each, frame in zip(found.values(), frames, strict=True)
        )
        radii = [min(each.radius, _ONE_PLACE * each.size) + 1e-9 * each.size for each in found.values()]
        return self._places(found, np.column_stack([np.vstack(list(points)), radii]))

    def _corrections(self, doubts: Floats) -> Corrections:
        sigmas, values = np.zeros(len(self.unknowns.keys)), as_reported(self.unknowns) @ self.guess.values
        sigmas[: len(doubts)] = doubts * self.unknowns.stated
        return offsets_of(self.unknowns, values, sigmas, np.sqrt(self.guess.noises))

    def associated(self, count: int, doubts: Floats | None, mapper: Mapper = map) -> dict[int, Association]:
        """Of events spread over the file, new in each round, and up to half as many more at known places."""
        rng, self.rounds = np.random.default_rng([self.seed, self.rounds]), self.rounds + 1
        spread = ((np.arange(count) + rng.random()) * len(self.dataset) / count).astype(np.int64)
        chosen = sorted({*spread.tolist(), *rng.permutation(self.known)[: count // 2].tolist()})
        priors = calibrating(self.priors) if doubts is not None else self.priors
        priors = replace(priors, **self.shaped()) if doubts is None and self.rounds > 1 else priors
        enough, effort = _EARLY if doubts is not None else _THOROUGH if self.thorough else _QUICK
        corrections = self._corrections(0 * self.doubts if doubts is None else doubts)
        items = (
            item._replace(settings=replace(item.settings, seed=int(rng.integers(2**62)), priors=priors))
            for item in map(self.dataset.__getitem__, chosen)
        )
        found = mapper(functools.partial(associate, corrections=corrections, enough=enough, effort=effort), items)
        found = with_progress(found, len(chosen), f"Calibrating, round {self.rounds}")
        return {index: each for index, each in zip(chosen, found, strict=True) if each}

    def all_associated(self, mapper: Mapper) -> dict[int, Association]:
        return self.associated(len(self.dataset), None, mapper if len(self.dataset) > 2 * BATCH else map)

    def shaped(self) -> dict[str, float]:
        """The priors that the noise's shape sets."""
        return self.guess.shape._asdict() | {"whole_rows": 1.0, "clutter": self.rarer * self.priors.clutter}

    def adjustment(self, found: dict[int, Association], least: float, walls: int = 0) -> Adjustment:
        """With every group free again, by at least this variance."""
        bundle = Bundle.of([(self.dataset[index], each) for index, each in found.items()], self.unknowns, walls)
        places = self.places_of(found)
        guess = replace(self.guess, variances=self._opened(self.guess, least))
        return Adjustment(bundle, places, self.unknowns, self.doubts, self.usual, self.priors, guess)

    def _opened(self, guess: Guess, least: float) -> Floats:
        variances = 0 * guess.variances
        for group in self.groups.values():
            squares = (guess.values[group.members] ** 2).mean(axis=1, keepdims=True)
            wide = squares.clip(min=1 if group.surveyed else min(least, group.most**2))
            variances[group.members] = np.maximum(guess.variances[group.members], wide)
        return variances

    def adopt(self, own: Adjustment) -> float:
        """Returns how far the readings' corrections moved, in their noise."""
        before, after, readings = self.guess, own.guess, own.bundle.readings
        residuals, _, _, slopes = own.bundle.at(own.states, after.values)
        change = without_common_clock(self.unknowns, own.likelihood.curvature) @ (after.values - before.values)
        moves = (slopes * np.pad(change, (0, own.size - len(change)))[own.bundle.slots]).sum(axis=2) / readings.usual
        moves = (moves**2 / after.noises[own.bundle.channels])[readings.present > 0]
        sigmas, values = np.sqrt(after.noises + self.doubts**2) * self.unknowns.stated, after.values.copy()
        far = jumps(own.bundle, residuals, self.unknowns, sigmas) * (after.variances[: len(sigmas)] > 0)
        values[: len(far)] += far / self.unknowns.stated
        self.guess = replace(after, values=values)
        self.doubts = np.where(far != 0, 3 * sigmas / self.unknowns.stated, self.doubts)
        noise = np.abs(np.log(after.noises / before.noises)).max()
        return math.inf if far.any() else float(max(math.sqrt(moves.mean()), noise))

    def early_rounds(self) -> None:
        """Among walls each batch may follow other echoes, which the last rounds would keep. They get the median."""
        guesses: list[Floats] = []
        for _ in range(MOST_EARLY_ROUNDS if self.identified else 0):
            if (moved := self._early_round()) < 2 * _SETTLED or not self.identified:
                return
            guesses = [*(guesses if moved < math.inf else []), self.guess.values]
            if len(guesses) == _MOST_UNSETTLED:
                self.guess = replace(self.guess, values=np.median(guesses, axis=0))
                return

    def _early_round(self) -> float:
        """Returns how far it moved, which is never little while the doubts still fall; or inf after a jump."""
        found = self.associated(self.batch, self.doubts)
        if self.rounds == 1:  # Much doubt lets echoes pass for direct paths, so it must make the events likelier.
            self.rounds = 0
            narrow = self.associated(self.batch, self.slight)
            if len(narrow) >= len(found) and _log_evidence(narrow) > _log_evidence(found):
                found, self.doubts = narrow, self.slight
        if not found:
            return math.inf
        before, count = self.doubts, len(self.doubts)
        own = self.adjustment(found, max(float(np.median(before)) ** 2, 1.0))
        _converge(own, self.groups, _EARLY_STEPS, own_noises=False)
        curvature = own.likelihood.curvature[:count, :count]
        gauge = without_common_clock(self.unknowns, own.likelihood.curvature)[:count, :count]
        covariance = gauge @ np.linalg.inv(curvature + np.diag(1 / (_FORGETTING * before**2 + 1e-12))) @ gauge.T
        self.doubts = np.minimum(np.sqrt(np.diag(covariance).clip(min=0)), before * self.unknowns.lasting)
        moved = self.adopt(own)
        return max(moved, 2 * _SETTLED * ((before**2 > self.guess.noises) & (self.doubts < 0.6 * before)).any())

    def _mistaken(self, own: Adjustment, groups: Groups) -> str | None:
        """A group that may only stand for late or reflected paths."""
        if "position" in groups and not (explains(own) or self._moved(own)):
            return "position"
        # Paths that are late by less than the noise cannot be told from a shared offset of that size.
        slight = "shared_range" in groups and 0 < own.guess.values[groups["shared_range"].members].item() < 1
        return "shared_range" if slight and own.guess.shape.late > 1 - MOSTLY else None

    def _moved(self, own: Adjustment) -> bool:
        """Paths that are late, or off a wall, can pass for moved sensors, which would then bend every fix."""
        if share_direct(own) < MOSTLY:
            return False
        plain = as_stated(self.dataset, self.unknowns, self.seed)
        return not plain or plain.adjustment.guess.shape.late + plain.adjustment.guess.shape.blocked < 1 - MOSTLY

    def _pruned(self, own: Adjustment) -> tuple[Adjustment, Groups]:
        """Along what the events hardly show, a fit strays from where it was linearized, so it is pruned repeatedly."""
        groups = self.groups
        _converge(own, groups, _LAST_STEPS)
        while True:
            fewer, variances = shown(own.likelihood, own.guess.variances, groups)
            if len(fewer) == len(groups) and not self.known and (mistaken := self._mistaken(own, groups)):
                fewer = {name: group for name, group in groups.items() if name != mistaken}
                variances[groups[mistaken].members] = 0.0
                self.groups = {name: group for name, group in self.groups.items() if name != mistaken}
            if len(fewer) == len(groups):
                return own, groups
            groups, own.guess = fewer, replace(own.guess, variances=variances)
            _converge(own, groups, _LAST_STEPS)

    def last_round(self, found: dict[int, Association], walls: int = 0) -> Fit:
        self.doubts = 0 * self.doubts
        own, groups = self._pruned(self.adjustment(found, 1.0, walls))
        usual = replace(self.priors, **self.shaped())
        moved = self.adopt(own)
        priors = self.shaped() | own_priors([each.hypotheses for each in found.values()], own.weights, usual)
        if not self.identified:  # One sensor's misfit may then as well be another's, and what lasts may hide.
            common = {kind: max(variance, 1.0) for kind, variance in own.guess.common.items()}
            noises = np.array([common[kind] for _, kind in self.unknowns.channels])
            priors, own.guess = {}, replace(own.guess, noises=noises, common=common)
        elif self.rarer < 1 and (own.guess.shape.blocked > _AMONG_WALLS or own.bundle.in_open.mean() < 0.5):
            priors = {name: priors[name] for name in priors.keys() & {"direct", "open_if_unsaid"}}
        # The doubt of a drift grows without end, so a drift must show to be doubted.
        unshown = {name: group for name, group in self.groups.items() if groups and name not in ("drift", "wander")}
        doubted = settled(own.likelihood, self._opened(own.guess, 1.0), unshown | dict(groups))[0]
        for group in groups.values():  # A Student-t has this much less information than the Gaussian at its peak.
            doubted[group.members] *= 1 + 2 / (group.freedom + group.members.shape[1])
        converged = moved < _SETTLED or not self.identified
        return Fit(self.unknowns, own, found, groups, doubted, priors, converged, self.identified)


def as_stated(dataset: Sequence[SiteEvent], unknowns: Unknowns, seed: int, identified: bool = True) -> Fit | None:
    """The noise alone, and if `identified` the priors, from one batch of events, with the sensors as stated."""
    rounds = Rounds(dataset, unknowns, seed, thorough=False)
    rounds.identified = rounds.identified and identified
    rounds.guess, rounds.groups = replace(rounds.guess, values=0 * rounds.guess.values), {}
    found = rounds.associated(BATCH, None)
    return rounds.last_round(found) if found else None


def _log_evidence(found: dict[int, Association]) -> float:
    return sum(each.log_evidence for each in found.values())


def _converge(own: Adjustment, groups: Groups, most: int, own_noises: bool = True) -> None:
    for step in range(most):
        if own.step(groups, own_noises) < _STILL and step > 2:
            return


def fitted(rounds: Rounds, mapper: Mapper = map) -> Fit:
    """`mapper` does the rounds that take every event."""
    rounds.early_rounds()
    for _ in range(MOST_LAST_ROUNDS):
        if not (found := rounds.all_associated(mapper)):
            raise InputError(
                "No event holds more than its own position uses up, so nothing can be learnt. Give events that more "
                "sensors heard, or name some emitters' places with --known."
            )
        if (last := rounds.last_round(found)).settled:
            break
        if not (rounds.thorough or (last.groups and explains(last.adjustment))):
            break
    return last
