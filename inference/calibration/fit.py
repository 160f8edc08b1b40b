"""The calibration's rounds. Each locates some events with the present offsets, and takes a Newton step.

At first the offsets' doubt is added to the noise, so that direct paths are still known as such. It shrinks as they are
learnt. The last rounds have none, and take every event.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlosloc.inference.calibration.evidence import Evidence, Misses, Witness, weigh
from nlosloc.inference.calibration.gross import far_clocks, jumps
from nlosloc.inference.calibration.pooling import Pooled, draw_offsets, noise_variances, pool
from nlosloc.inference.progress import with_progress
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats
from nlosloc.models.offsets import ALIKE, Unknowns, calibrating
from nlosloc.models.scene.priors import USUAL_PRIORS

Mapper = Callable[[Callable[[Witness], Any], Iterable[Witness]], Iterable[Any]]

BATCH, MOST_EARLY_ROUNDS, LAST_ROUNDS, MOST_LAST_ROUNDS = 32, 8, 3, 10
"""The last rounds go past their usual number only while they still move far."""
FIRST_TURN, FIRST_DELAY = math.radians(7), 0.08
"""The doubt at the start: of a compass, and of a clock as a share of the scene's size."""
DRAWS = 2000
_EARLY, _LAST = (100, 0.4), (300, 0.7)
"""The effective size of each event's draws, and the effort of its search."""
_MOST_FOR_CLOCKS, _SLIGHT = 500, 0.3
_SETTLED = 0.2
"""Of a round's move: in the log of a noise, or in four times the noise for an offset."""
_NEAR = 0.3
"""Of the last step: in the noise, if that is more than half of the offset's own deviation."""
_FORGETTING, _MOST_NOISE_STEP, _RISING = 3.0, 6.0, 1.2


@dataclass(frozen=True, eq=False)
class Fit:
    unknowns: Unknowns
    offsets: Floats
    """(draws, unknowns), in radians and metres."""
    factors: Floats
    """(draws, unknowns): the real noise over the stated."""
    common: dict[str, float]
    """That factor for each kind, for a sensor that was not heard."""
    pooled: Pooled
    misses: Misses
    """With the offsets taken off."""
    events: int
    """How many said something."""
    settled: bool


class _Search:
    """Offsets and their doubts are in units of the stated noise."""

    def __init__(self, witnesses: Sequence[Witness], unknowns: Unknowns, seed: int) -> None:
        self.witnesses, self.unknowns, self.seed, self.rounds = witnesses, unknowns, seed, 0
        self.known = [index for index, each in enumerate(witnesses) if each.known]
        some = [witnesses[index] for index in self.chosen(_MOST_FOR_CLOCKS)]
        size = float(np.median([USUAL_PRIORS.scale(each.event.places, None) for each in some]))
        offsets, doubts = far_clocks(some, unknowns)
        first = np.array([FIRST_TURN if kind == "aoa" else FIRST_DELAY * size for _, kind in unknowns.keys])
        self.offsets = offsets / unknowns.stated
        # Rows with no offset get a doubt too, in the first round: a noise is far quicker to fall than to rise.
        self.doubts = (np.maximum(first, doubts) / unknowns.stated).clip(min=1)
        self.slight = (np.maximum(_SLIGHT * first, doubts) / unknowns.stated).clip(min=1) * unknowns.lasting
        far = np.abs(offsets).max() > size
        self.leash = (
            np.array([far and kind == "arrival" for _, kind in unknowns.keys]) * (3 * unknowns.stated / size) ** 2
        )
        # From a rough start, a step on few events can throw the clocks onto another peak.
        self.batch = min(len(witnesses), BATCH) if far else int(np.clip(len(witnesses) // 3, BATCH // 3, BATCH))
        self.variances, self.common = np.ones(len(first)), dict[str, float]()

    def chosen(self, count: int) -> list[int]:
        """Spread over the file, new in each round, and up to half of them at known places."""
        rng = np.random.default_rng([self.seed, self.rounds])
        spread = ((np.arange(count) + rng.random()) * len(self.witnesses) / count).astype(np.int64)
        return sorted({*spread.tolist(), *rng.permutation(self.known)[: count // 2].tolist()})

    def weighed(self, count: int, doubts: Floats, sampling: tuple[int, float], mapper: Mapper) -> list[Evidence]:
        stated, chosen, self.rounds = self.unknowns.stated, self.chosen(count), self.rounds + 1
        # The least doubt makes bounded noise Gaussian, whose slope the draws can show.
        corrections = self.unknowns.corrections(self.offsets * stated, (doubts + 1e-9) * stated, self.variances**0.5)
        one = functools.partial(
            weigh, unknowns=self.unknowns, corrections=corrections, enough=sampling[0], effort=sampling[1]
        )
        found = mapper(one, map(self._prepared, chosen))
        return list(filter(None, with_progress(found, len(chosen), f"Calibrating, round {self.rounds}")))

    def _prepared(self, index: int) -> Witness:
        witness = self.witnesses[index]
        seed = int(np.random.default_rng([self.seed, self.rounds, index]).integers(2**62))
        return witness._replace(
            settings=replace(witness.settings, seed=seed, priors=calibrating(witness.settings.priors))
        )

    def move(self, pooled: Pooled, step: Floats, doubts: Floats, found: Sequence[Evidence]) -> float:
        """Take the step, and set the noise by what it leaves. Returns how far both went, in units of that noise."""
        given, told = self.variances + doubts**2, step @ (2 * pooled.slope - pooled.curvature @ step)
        spent = np.diag(np.linalg.pinv(pooled.curvature, 1e-9, hermitian=True) @ pooled.curvature)
        shares = step**2 * np.diag(pooled.curvature)
        squares = (pooled.squares - told * shares / (shares.sum() + 1e-300)).clip(min=0.1 * pooled.squares)
        self.freedom = (pooled.freedom - spent).clip(min=0)
        variances, self.common = noise_variances(given * squares * (self.freedom > 0), self.freedom, self.unknowns)
        if doubts.any():  # Until the offsets are known, a sensor with a noise of its own would settle on an echo.
            variances = np.array([self.common[kind] for _, kind in self.unknowns.keys])
        variances = variances.clip(max=_MOST_NOISE_STEP * given)
        moved = max(
            np.abs(pooled.gauge @ step / np.sqrt(variances)).max() / 4,
            np.abs(np.log(variances / self.variances)).max() / 2,
        )
        far = jumps(_joined(found), self.unknowns, np.sqrt(given) * self.unknowns.stated) / self.unknowns.stated
        self.offsets, self.variances = self.offsets + np.where(far != 0, far, step), variances
        self.doubts = np.where(far != 0, 3 * np.sqrt(given), self.doubts)
        return math.inf if far.any() else float(moved)

    def first_round(self) -> list[Evidence]:
        """Much doubt lets echoes pass for direct paths, so it is kept only if the events are likelier with it."""
        wide, self.rounds = self.weighed(self.batch, self.doubts, _EARLY, map), 0
        narrow = self.weighed(self.batch, self.slight, _EARLY, map)
        if len(narrow) < len(wide) or sum(each.log_evidence for each in narrow) < sum(
            each.log_evidence for each in wide
        ):
            return wide
        self.doubts = self.slight
        return narrow

    def early_round(self) -> bool:
        """Returns whether the doubts are as small as they will get."""
        found = self.weighed(self.batch, self.doubts, _EARLY, map) if self.rounds else self.first_round()
        if not found:
            return False
        pooled, before = pool(found, self.unknowns), self.doubts
        covariance = np.linalg.inv(pooled.curvature + np.diag(1 / (_FORGETTING * before**2 + 1e-12)))
        self.doubts = np.minimum(
            np.sqrt(np.diag(pooled.gauge @ covariance @ pooled.gauge.T).clip(min=0)), before * self.unknowns.lasting
        )
        noise = self.variances
        moved = self.move(pooled, covariance @ pooled.slope, before, found)
        shrinking = (before**2 > self.variances) & (self.doubts < 0.8 * before)
        return moved < 2 * _SETTLED and not (shrinking | (self.variances > _RISING * noise.clip(min=1))).any()


def _joined(found: Sequence[Evidence]) -> Misses:
    return Misses._make(map(np.concatenate, zip(*(each.misses for each in found), strict=True)))


def fit(witnesses: Sequence[Witness], unknowns: Unknowns, seed: int, mapper: Mapper = map) -> Fit:
    """`mapper` does the rounds that take every event."""
    search, rng = _Search(witnesses, unknowns, seed), np.random.default_rng(seed)
    for _ in range(MOST_EARLY_ROUNDS):
        if search.early_round():
            break
    none = np.zeros(len(unknowns.keys))
    counts = [2 * BATCH] * (len(witnesses) > 3 * BATCH) + [len(witnesses)] * MOST_LAST_ROUNDS
    for left, count in zip(reversed(range(len(counts))), counts, strict=True):
        if not (found := search.weighed(count, none, _LAST, mapper if count > 2 * BATCH else map)):
            if count < len(witnesses):
                continue
            raise InputError(
                "No event holds more than its own position uses up, so nothing can be learnt. Give events that more "
                "sensors heard, or name some emitters' places with --known."
            )
        pooled, before = pool(found, unknowns), search.offsets
        draws = draw_offsets(
            pooled, before, search.leash, unknowns, DRAWS if count == len(witnesses) else DRAWS // 5, rng
        )
        step = np.median(draws, axis=0) - before
        told = np.linalg.pinv(pooled.curvature, 1e-9, hermitian=True) @ pooled.curvature
        search.offsets = before + step - told @ step
        moved = search.move(pooled, told @ step, none, found)
        # Far from the answer, a large residual passes for an outlier and pulls too little.
        near = np.abs(pooled.gauge @ step) < np.maximum(draws.std(axis=0) / 2, _NEAR * np.sqrt(search.variances))
        if moved < _SETTLED and near.all() and count == len(witnesses):
            break
        if moved < 2 * _SETTLED and left <= MOST_LAST_ROUNDS - LAST_ROUNDS:
            break
    freedom, misses = search.freedom + ALIKE, _joined(found)
    factors = np.sqrt(search.variances * freedom / rng.chisquare(freedom, (DRAWS, len(freedom))))
    misses = misses._replace(errors=misses.errors - (told @ step * unknowns.stated)[misses.places])
    common = {kind: math.sqrt(variance) for kind, variance in search.common.items()}
    return Fit(unknowns, draws * unknowns.stated, factors, common, pooled, misses, len(found), moved < 2 * _SETTLED)
