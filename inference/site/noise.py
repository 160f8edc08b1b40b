"""The scene model's noise on a direct path, and its shape at one site.

Each reading is judged against what all the others predict of it, as in expectation propagation. So a fit that bends
towards a reading does not make it seem the better.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from nlosloc.inference.site.bundle import Bundle
from nlosloc.models.geometry import Floats
from nlosloc.models.parameters import Priors
from nlosloc.models.readings.noise import ROOT_TAU
from nlosloc.models.site.unknowns import ALIKE, AS_STATED, FIRMNESS, KINDS, SHAPE, TAIL_SPREAD, Unknowns

_SEEMS_LESS = 0.4
"""The largest errors pass for rough paths or echoes, so a variance can seem this small and be as stated."""
# The tails are sums of Gaussians, in deviations. The first is the plain noise.
_EDGES, _WIDTHS = np.append(0, 2.0 ** np.arange(1, 10)), 3.0 ** np.arange(1, 6)
_MEANS = np.concatenate([[0], 0.52 * _EDGES[:-1] + 0.45 * _EDGES[1:] + 0.4, 0 * _WIDTHS])
_SIGMAS = np.concatenate([[1], 0.4 * np.diff(_EDGES), _WIDTHS])
_WIDER, _TAIL_WIDTHS, _EM_STEPS = 1.2, (1.0, 30.0), 4


class Shape(NamedTuple):
    """As in `Priors`."""

    heavy: float
    late: float
    blocked: float
    fault: float
    tail_width: float


class Judged(NamedTuple):
    """Each is (events, readings)."""

    slopes: Floats
    bends: Floats
    """Of the log density of a reading's miss, both negated."""
    squares: Floats
    freedom: Floats
    """Their ratio is what its variance should be multiplied by."""
    direct: Floats
    plain: Floats
    """The probability of a direct path; and of one with the plain noise."""
    log_densities: Floats
    """They add up to those of the rows."""


@functools.lru_cache(maxsize=256)
def _families(width: float) -> Floats:
    """(Gaussians, 3): their weights in the plain noise, in an outlier's and in a late path's."""
    weights, delayed = np.zeros((len(_MEANS), 3)), slice(1, len(_EDGES))
    below = erfc(width / (2**0.5 * np.append(1, _WIDTHS[:-1]) * 3**0.5))
    weights[0], weights[len(_EDGES) :, 1] = (1, below[0], ROOT_TAU), np.diff(below, append=1)
    weights[delayed, 2] = np.diff(width * np.arctan(_EDGES / width) + ROOT_TAU / 2 * erfc(_EDGES / 2**0.5)).clip(min=0)
    return np.asarray(weights / weights.sum(axis=0))


class Misses:
    """How far the readings are from what the others predict, which they do with these `variances`."""

    def __init__(
        self, bundle: Bundle, misses: Floats, variances: Floats, factors: Floats, distances: Floats, priors: Priors
    ) -> None:
        own, angle = bundle.readings, bundle.readings.angle > 0
        self.bundle, self.sigmas, usual = bundle, own.sigma * factors, own.usual * factors
        self.variances = variances[..., None] + (usual[..., None] * _SIGMAS) ** 2
        self.variances[..., 0] = variances + self.sigmas**2
        self.pulls = (offsets := misses[..., None] - usual[..., None] * _MEANS) / self.variances
        self.densities = np.exp(-0.5 * (offsets * self.pulls).clip(max=1000)) / np.sqrt(math.tau * self.variances)
        # A Cauchy density that is blurred by the prediction's doubt is about that much wider.
        turn, spread, blur = math.radians(priors.scatter_turn_deg), np.sqrt(self.variances[..., 0]), np.sqrt(variances)
        detour, turns = turn**2 * distances + priors.tail_width * usual + blur, (turn + blur).clip(max=10)
        early = np.exp(-0.5 * ((misses / spread) ** 2).clip(max=1000))
        late = (
            2 * np.where(misses < 0, early, 1 / (1 + (misses / detour) ** 2)) / (ROOT_TAU * spread + math.pi * detour)
        )
        scattered = np.where(angle, np.sinh(turns) / (math.tau * (np.cosh(turns) - np.cos(misses))), late)
        sizes = bundle.sizes[:, None] + blur
        faulty = np.where(angle, 1 / math.tau, sizes / (math.pi * (sizes**2 + misses**2)))
        self.rows = (own.row + own.row.shape[1] * np.arange(len(misses))[:, None]).astype(np.int64)
        self.scattered, self.faulty = self._of_rows(scattered), self._of_rows(faulty)
        self.share_of_row = own.used / np.bincount(self.rows.ravel(), own.used.ravel()).clip(min=1)[self.rows]

    def _of_rows(self, densities: Floats) -> Floats:
        logs = np.log(densities + 1e-100) * self.bundle.readings.present
        return np.asarray(np.exp(np.bincount(self.rows.ravel(), logs.ravel()))[self.rows])

    def _mixed(self, shape: Shape) -> tuple[Floats, Floats, Floats, Floats]:
        """Each family's share of the prior and of a direct path's density, the row's states, and the row's density."""
        own = self.bundle.readings
        late = shape.late * (1 - own.angle)
        shares = np.stack([1 - shape.heavy - late, 0 * late + shape.heavy, late], axis=2)
        families = shares * (self.densities @ _families(shape.tail_width)) + 1e-200
        direct = families.sum(axis=2)
        # Among walls the scene model has chosen the rows, and says how sure it is.
        blocked = np.where(self.bundle.in_open[:, None] > 0, shape.blocked, (1 - own.chance).clip(0.05, 0.5))
        sound = 1 - shape.fault
        states = np.array(
            [sound * (1 - blocked) * self._of_rows(direct), sound * blocked * self.scattered, shape.fault * self.faulty]
        )
        total = states.sum(axis=0) + 1e-300
        return shares / direct[..., None], families / direct[..., None], states / total, total

    def judged(self, shape: Shape) -> Judged:
        shares, _, states, total = self._mixed(shape)
        chances = self.densities * (shares @ _families(shape.tail_width).T) * states[0, ..., None]
        slopes = (chances * self.pulls).sum(axis=2)
        bends = (chances * (1 / self.variances - self.pulls**2)).sum(axis=2) + slopes**2
        plain, own = chances[..., 0], self.bundle.readings
        counted = plain * own.used * (own.sigma == own.usual) * self.sigmas**2
        return Judged(
            slopes,
            bends,
            counted * self.pulls[..., 0] ** 2,
            counted / self.variances[..., 0],
            states[0],
            plain,
            self.share_of_row * np.log(total),
        )

    def likelier(self, shape: Shape, usual: Shape, weights: Floats) -> Shape:
        """Some steps of EM for the shares, and one along the tails' width. `weights` are the events'."""
        own, of_rows = self.bundle.readings, weights[:, None] * self.share_of_row
        in_open = of_rows * self.bundle.in_open[:, None]
        for _ in range(_EM_STEPS):
            _, families, states, _ = self._mixed(shape)
            direct = weights[:, None] * own.used * states[0]
            counts = [(direct, families[..., 1]), (direct * (1 - own.angle), families[..., 2])]
            counts += [(in_open, states[1]), (in_open, states[2])]
            shares = [
                float((np.sum(among * chances) + FIRMNESS[name] * share) / (among.sum() + FIRMNESS[name])) * bool(share)
                for (among, chances), name, share in zip(counts, SHAPE, usual[:-1], strict=True)
            ]
            shape = Shape(shares[0], min(shares[1], 0.95 - shares[0]), shares[2], shares[3], shape.tail_width)
        widths = np.clip(shape.tail_width * _WIDER ** np.arange(-1, 2), *_TAIL_WIDTHS).tolist()
        fits = [np.sum(of_rows * np.log(self._mixed(shape._replace(tail_width=each))[3])) for each in widths]
        return shape._replace(
            tail_width=widths[np.argmax(fits - 0.5 * (np.log(np.divide(widths, usual.tail_width)) / TAIL_SPREAD) ** 2)]
        )


def noise_variances(squares: Floats, freedom: Floats, unknowns: Unknowns) -> tuple[Floats, dict[str, float]]:
    """Each channel's, and each kind's common one, as multiples of the stated. `squares` are in those units."""
    variances, common = np.ones(len(squares)), {}
    for kind in KINDS:
        if len(own := unknowns.of_term(kind)):
            usual = (squares[own].sum() + AS_STATED) / (freedom[own].sum() + AS_STATED)
            for _ in range(8):
                variances[own] = (squares[own] + ALIKE * usual) / (freedom[own] + ALIKE)
                usual = (ALIKE * len(own) + AS_STATED) / (ALIKE * (1 / variances[own]).sum() + AS_STATED)
            if 0 < -math.log(usual) < 2 * math.sqrt(2 / max(freedom[own].sum(), 1e-9)):
                variances[own], usual = variances[own] / usual, 1.0  # A few lucky readings must not narrow anything.
            common[kind] = 1.0 if _SEEMS_LESS < usual < 1 else float(usual)
    return np.where((variances > _SEEMS_LESS) & (variances < 1), 1.0, variances), common
