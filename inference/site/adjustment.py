"""The site's and the events' unknowns, fitted together: a bundle adjustment with the events eliminated.

Each reading enters as a Gaussian that expectation propagation keeps true to the noise's real shape.
"""

from dataclasses import dataclass, replace

import numpy as np

from nlosloc.inference.site.bundle import Bundle
from nlosloc.inference.site.noise import Judged, Misses, Shape, noise_variances
from nlosloc.inference.site.places import folds_of, lasting_share, tied_share
from nlosloc.inference.site.shrinkage import Gaussian, Groups, Likelihood, posterior, tuned
from nlosloc.models.geometry import Floats, Ints, length
from nlosloc.models.parameters import Priors
from nlosloc.models.site.unknowns import Unknowns
from nlosloc.models.site.walls import wall_prior

FOLDS = 8
_DAMPING, _LEAST_FRESH, _MOST_LEVERAGE, _MOST_NOISE_STEP = 0.6, 0.1, 0.999, 4.0


@dataclass(frozen=True, eq=False)
class Guess:
    """All that one round hands to the next."""

    values: Floats
    variances: Floats
    """Of the unknowns' Gaussian priors, in their units."""
    noises: Floats
    """Each channel's real variance over its stated one."""
    common: dict[str, float]
    """That of each kind."""
    shape: Shape
    lasting: float = 0.0
    """The measured share of a reading's variance that repeats from one place have in common."""


class Adjustment:
    """Of one bundle. After a `step`, `likelihood` is the sum of the `folds`, which are parts of the ground.

    The walls are integrated out of those, and `joint` is the posterior with them, in the order of the bundle's slots.
    """

    likelihood: Likelihood
    folds: list[Likelihood]
    found: Gaussian
    joint: Gaussian
    judged: Judged
    residuals: Floats
    freedom: Floats

    def __init__(
        self,
        bundle: Bundle,
        places: Ints,
        unknowns: Unknowns,
        doubts: Floats,
        usual: Shape,
        priors: Priors,
        guess: Guess,
    ) -> None:
        """`doubts` were added to each channel's noise when the paths were chosen, in its stated deviations."""
        self.bundle, self.unknowns, self.usual, self.priors = bundle, unknowns, usual, priors
        self.guess = replace(guess, noises=guess.noises + doubts**2)
        self.places, self.excess = np.unique(places, return_inverse=True)[1], 1.0
        self.counts, self.states, own = np.bincount(self.places), bundle.first_states(guess.values), bundle.readings
        variances = own.sigma**2 * self.guess.noises[bundle.channels]
        misses = bundle.at(self.states, guess.values).residuals / own.usual
        self.precisions = (
            own.used * own.chance.clip(min=1e-3) / variances / (1 + misses**2 / self.guess.noises[bundle.channels] / 9)
        )
        self.biases = np.zeros_like(variances)
        """Times the precisions."""
        # The events of a place touch few of the unknowns, so each place has columns of its own.
        size = self.size = len(unknowns.keys) + bundle.wall_moves.size + 1
        keys, inverse = np.unique(self.places[:, None, None] * size + bundle.slots, return_inverse=True)
        columns = np.arange(len(keys)) - np.searchsorted(keys, keys - keys % size)
        self.columns, self.touched = columns[inverse], np.full((len(self.counts), columns.max() + 1), size - 1)
        self.touched[keys // size, columns] = keys % size
        self.fold_of = folds_of(bundle.points, self.places, FOLDS)
        self.wall_variances = np.tile(np.square(wall_prior(unknowns.size)), len(bundle.wall_moves))

    @property
    def weights(self) -> Floats:
        """What each event counts for."""
        tied = tied_share(self.guess.lasting, self.places)
        return np.asarray(self.bundle.weights / (1 + tied * (self.counts[self.places] - 1)))

    @property
    def log_density(self) -> float:
        """Of each row, given all the others."""
        return float(self.weights @ self.judged.log_densities.sum(axis=1))

    def step(self, groups: Groups, own_noises: bool = True) -> float:
        """Returns how far it moved: in the unknowns' deviations, or in five times the log of a noise."""
        bundle, guess, precisions = self.bundle, self.guess, self.precisions
        residuals, distances, of_state, slopes = bundle.at(self.states, guess.values)
        of_site = np.zeros((*residuals.shape, self.touched.shape[1]))
        np.put_along_axis(of_site, self.columns, slopes, 2)
        weighted, pulls = of_state * precisions[..., None], precisions * residuals - self.biases
        covariances = np.linalg.inv(weighted.mT @ of_state + bundle.precisions[..., None] * np.eye(weighted.shape[2]))
        home = bundle.precisions * (bundle.centres - self.states)
        moves = (covariances @ ((pulls[:, None] @ of_state)[:, 0] + home)[..., None])[..., 0]
        taken = covariances @ weighted.mT @ of_site
        self._drags = taken[:, :2]
        left, moved = of_site - of_state @ taken, (of_state @ moves[..., None])[..., 0]
        of_site *= bundle.weights[:, None, None]
        self._pool(((pulls - precisions * moved)[:, None] @ of_site)[:, 0], (of_site * precisions[..., None]).mT @ left)

        folds = self.summed(self.fold_of)
        whole, count = _total(folds), len(guess.values)
        self.joint = joint = posterior(whole, np.append(guess.variances, self.wall_variances))
        self.likelihood, *self.folds = _without_walls(whole, folds, self.wall_variances)
        self.found = found = Gaussian(joint.mean[:count], joint.covariance[:count, :count], joint.log_evidence)
        change, touched = np.append(joint.mean - whole.at, 0.0), self.touched[self.places]
        bundle.wall_moves[:] = joint.mean[count:].reshape(-1, 2)
        moves -= (taken @ change[touched][..., None])[..., 0]
        self.states += moves / (2 * length(moves[:, :2]) / np.median(distances, axis=1)).clip(min=1)[:, None]
        self.residuals = residuals - moved - (left @ change[touched][..., None])[..., 0]
        shared = np.pad(joint.covariance, (0, 1))[touched[:, :, None], touched[:, None]]
        spreads = ((left @ shared) * left).sum(axis=2) * self.weights[:, None] / self.excess
        spreads += ((of_state @ covariances) * of_state).sum(axis=2)
        self._judge(spreads, distances, own_noises)
        self.excess = (self.excess * _excess(folds, joint, self.excess)) ** 0.5
        self.guess = replace(self.guess, values=found.mean, variances=tuned(found, guess.variances, groups)[0])
        seen = np.sqrt(np.abs(change[:-1] @ whole.curvature @ change[:-1]))
        return float(max(seen, 2.5 * np.abs(np.log(self.guess.noises / guess.noises)).max()))

    def _pool(self, slopes: Floats, curvatures: Floats) -> None:
        """Sum the events by place, and integrate out each place's link errors."""
        order, size = np.argsort(self.places, kind="stable"), self.size
        starts = np.cumsum(self.counts) - self.counts
        slopes, curvatures = (np.add.reduceat(each[order], starts) for each in (slopes, curvatures))
        if len(again := np.flatnonzero(self.counts > 1)):
            fresh, channels = max(1 - self.guess.lasting, _LEAST_FRESH), len(self.unknowns.channels)
            tied = np.minimum(tied_share(self.guess.lasting, self.places), 1 - fresh / self.counts[again])
            width = int((self.touched[again] < channels).sum(axis=1).max())
            # A link's error moves its readings as its channel's offset does, and a late one's is the larger.
            own, cells = self.bundle.readings, self.places[:, None] * size + self.bundle.channels
            informations = self.precisions * self.unknowns.stated[self.bundle.channels] ** 2
            total, count = (
                np.bincount(cells.ravel(), each.ravel(), len(self.counts) * size)[
                    again[:, None] * size + self.touched[again, :width]
                ]
                for each in (informations, own.used)
            )
            sigmas = np.sqrt(tied[:, None] * count / (total + 1e-300))
            links = curvatures[again, :, :width] * sigmas[:, None] / fresh
            gains = links @ np.linalg.inv(np.eye(width) + sigmas[..., None] * links[:, :width])
            slopes[again] = (slopes[again] - (gains @ (sigmas * slopes[again, :width])[..., None])[..., 0]) / fresh
            curvatures[again] = curvatures[again] / fresh - gains @ links.mT
        self._of_places = np.append(self.guess.values, self.bundle.wall_moves), slopes, curvatures, self.excess

    def summed(self, parts: Ints) -> list[Likelihood]:
        """The last step's, with the walls, of each part. `parts` has each place's."""
        (at, slopes, curvatures, excess), size = self._of_places, self.size
        count, rows = parts.max() + 1, parts[:, None] * size + self.touched
        slopes = np.bincount(rows.ravel(), slopes.ravel(), count * size).reshape(count, size)[:, :-1] / excess
        pairs = rows[..., None] * size + self.touched[:, None]
        summed = np.bincount(pairs.ravel(), curvatures.ravel(), count * size**2).reshape(count, size, size)
        curvatures = (summed + summed.mT)[:, :-1, :-1] / (2 * excess)
        return [Likelihood(at, *each) for each in zip(slopes, curvatures, strict=True)]

    def without(self, parts: Ints) -> list[Gaussian]:
        """The `joint` that the other parts give, for each part."""
        each, variances = self.summed(parts), np.append(self.guess.variances, self.wall_variances)
        return [posterior(_total(each).without(own), variances) for own in each]

    @property
    def shared_by_walls(self) -> float:
        """What the walls' moving together adds to a typical fix's variance, along each axis.

        A fix takes each wall's doubt as that wall's own, and so would let it average away.
        """
        count, touched = len(self.guess.values), self.touched[self.places]
        owners = np.where(touched < count, -1, (touched - count) // 2)
        shared = np.pad(self.joint.covariance, (0, 1))[touched[:, :, None], touched[:, None]]
        added = (
            (self._drags @ (shared * (owners[:, :, None] != owners[:, None])) * self._drags).sum(axis=2).mean(axis=1)
        )
        return max(float(np.median(added[added != 0])), 0.0) if added.any() else 0.0

    def walls_given(self, site: Floats, rng: np.random.Generator) -> Floats:
        """A draw of the walls' moves from their peak, for each draw of the other unknowns."""
        curvature, count = self.summed(0 * self.counts)[0].curvature, site.shape[1]
        covariance = np.linalg.inv(curvature[count:, count:] + np.diag(1 / self.wall_variances))
        follow = (self.joint.mean[:count] - site) @ curvature[:count, count:] @ covariance
        return np.reshape(follow + rng.normal(size=follow.shape) @ np.linalg.cholesky(covariance).T, (len(site), -1, 2))

    def _judge(self, spreads: Floats, distances: Floats, own_noises: bool) -> None:
        """Learn the noise from what the other readings predict of each, and set each one's Gaussian anew."""
        bundle, guess, own, weights = self.bundle, self.guess, self.bundle.readings, self.weights
        free = 1 - (self.precisions * spreads).clip(max=_MOST_LEVERAGE)
        misses, spreads = (self.residuals - spreads * self.biases) / free, spreads / free
        noise = Misses(bundle, misses, spreads, np.sqrt(guess.noises)[bundle.channels], distances, self.priors)
        shape = noise.likelier(guess.shape, self.usual, weights)
        self.judged = judged = noise.judged(shape)
        squares, self.freedom = (
            np.bincount(bundle.channels.ravel(), (weights[:, None] * each).ravel(), len(guess.noises)).astype(float)
            for each in (judged.squares, judged.freedom)
        )
        noises, common = noise_variances(guess.noises * squares, self.freedom, self.unknowns)
        if not own_noises:  # Until the offsets are known, a sensor with a noise of its own would settle on an echo.
            noises = np.array([common[kind] for _, kind in self.unknowns.channels])
        noises = noises.clip(guess.noises / _MOST_NOISE_STEP, guess.noises * _MOST_NOISE_STEP)
        lasting = lasting_share(bundle, self.places, self.residuals / noise.sigmas)
        self.guess = replace(guess, noises=noises, common=common, shape=shape, lasting=lasting)

        most = 1 / (spreads + noise.sigmas**2)
        # Between two explanations the density bends the wrong way, which no Gaussian can follow.
        least = np.minimum(0.3 * np.abs(judged.slopes) / (np.abs(misses) + noise.sigmas), most) + 1e-6 * most
        bends = judged.bends.clip(np.minimum(least, most), most)
        precisions = bends / (1 - bends * spreads).clip(min=1 - _MOST_LEVERAGE)
        # Where nothing else predicts a reading, the slightest chance of an outlier would take all its weight.
        precisions = np.maximum(precisions, judged.plain**4 / noise.sigmas**2)
        biases = precisions * misses - judged.slopes * (precisions * spreads + 1)
        self.precisions += _DAMPING * (own.used * precisions - self.precisions)
        self.biases += _DAMPING * (own.used * biases - self.biases)


def _total(parts: list[Likelihood]) -> Likelihood:
    return Likelihood(parts[0].at, *(np.sum(each, axis=0) for each in list(zip(*parts, strict=True))[1:]))


def _without_walls(whole: Likelihood, folds: list[Likelihood], variances: Floats) -> list[Likelihood]:
    """The whole and each fold, where the walls follow the other unknowns as all the folds together have them."""
    if not len(variances):
        return [whole, *folds]
    (at, slope, curvature), count = whole, len(whole.at) - len(variances)
    pulls = np.column_stack([slope[count:] - at[count:] / variances, -curvature[count:, :count]])
    moves = np.linalg.solve(curvature[count:, count:] + np.diag(1 / variances), pulls)
    follows = np.vstack([np.eye(count), moves[:, 1:]])
    return [
        Likelihood(at[:count], (slope - curvature[:, count:] @ moves[:, 0]) @ follows, follows.T @ curvature @ follows)
        for _, slope, curvature in (whole, *folds)
    ]


def _excess(folds: list[Likelihood], found: Gaussian, before: float) -> float:
    """Errors that outlast a place, or that the model lacks, show as more scatter between the folds than it expects."""
    scatter = expected = 0.0
    for at, slope, curvature in folds if len(folds) == FOLDS else ():
        pull, share = slope - curvature @ (found.mean - at), found.covariance @ curvature
        scatter += float(pull @ found.covariance @ pull)
        expected += share.trace() - np.sum(share * share.T)
    # One degree of freedom more, so that a fit with nothing free stays as it is.
    return max(float((before * scatter + 1) / (expected + 1)), 1.0)
