"""A fitted site, and what it leaves unexplained."""

from dataclasses import dataclass, replace

import numpy as np

from nlosloc.inference.site.adjustment import Adjustment
from nlosloc.inference.site.applied import applied
from nlosloc.inference.site.association import Association
from nlosloc.inference.site.places import tied_share
from nlosloc.inference.site.shrinkage import Groups, Likelihood, posterior
from nlosloc.models.geometry import Floats
from nlosloc.models.site.corrections import Corrections
from nlosloc.models.site.unknowns import Unknowns

_UNEXPLAINED, _LASTS, MOSTLY = 2.0, 0.3, 0.85
"""A variance, as a multiple of what is expected; the share of it that repeats; and the share of direct paths."""


@dataclass(frozen=True, eq=False)
class Fit:
    unknowns: Unknowns
    adjustment: Adjustment
    associations: dict[int, Association]
    """Of the events in the adjustment, by their places in the dataset."""
    groups: Groups
    """Those that the events show."""
    doubted: Floats
    """The priors' variances with the other groups too. Where some fault shows, one that cannot be told may be there."""
    priors: dict[str, float]
    settled: bool
    identified: bool
    """Whether the events can tell offsets from echoes. If not, it has only one noise for all the sensors."""

    @property
    def events(self) -> list[int]:
        return list(self.associations)

    def noise(self, variance: Floats | float) -> Floats:
        """What is applied of a fitted variance. A misfit that lasts, taken for noise, would let its link pull a fix."""
        fresh = 1 - self.adjustment.guess.lasting
        return np.asarray(variance if self.identified else np.maximum(fresh * variance, 1.0))

    def corrections(self, likelihood: Likelihood | None = None, narrowing: bool = True) -> Corrections:
        own, likelihood = self.adjustment, likelihood or self.adjustment.likelihood
        found, doubt = (posterior(likelihood, each) for each in (own.guess.variances, self.doubted))
        factors = np.sqrt(self.noise(own.guess.noises) if narrowing else own.guess.noises.clip(min=1))
        learnt = applied(found, doubt, own.likelihood.curvature, self.unknowns, factors)
        return replace(learnt, priors=self.priors)


def share_direct(own: Adjustment) -> float:
    return float(np.average(own.judged.direct * own.bundle.readings.used, weights=own.bundle.readings.present))


def _has_few_echoes(own: Adjustment) -> bool:
    """Or rows with an angle and a length, which show for themselves which are direct."""
    angles, shape = own.bundle.readings.angle[own.bundle.readings.present > 0], own.guess.shape
    return bool(
        angles.mean() * (1 - angles.mean()) > 0.2 or share_direct(own) * (1 - shape.heavy - shape.late) > MOSTLY
    )


def explains(own: Adjustment) -> bool:
    """Whether what is left of the direct paths' misfit is new in each event. If it is large, repeats must show that."""
    large = max(own.guess.common.values()) > _UNEXPLAINED
    lasting = tied_share(own.guess.lasting, own.places) if large else own.guess.lasting
    return own.excess < _UNEXPLAINED and lasting < _LASTS and _has_few_echoes(own)


def may_follow_echoes(own: Adjustment) -> bool:
    """Whether much is left that lasts. Offsets then take up a part of it, which is of no use at other places."""
    large = own.excess * max(own.guess.common.values()) > _UNEXPLAINED
    return large and (own.guess.lasting > _LASTS or not _has_few_echoes(own))
