"""An event as the association sees it: where it seems to be, and what else marks it as one emitter's."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlosloc.inference.emitters.links import Readings
from nlosloc.inference.tracking.hypotheses import log_gaussian
from nlosloc.inference.tracking.likelihoods import PositionLikelihood
from nlosloc.models.emitters import CHANNEL
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats, length
from nlosloc.models.observations import Event, Frame, stations
from nlosloc.models.parameters import USUAL_PRIORS
from nlosloc.models.site.unknowns import Carry

_UNLIKE, _OTHER_CHANNEL, _BANDWIDTH = 0.05, 1e-6, 0.1
"""The probabilities that an emitter's signature changes, and that its channel does; and the width of the kernel that
compares signatures, as a share of their range."""


class Detection(NamedTuple):
    """In the metres of the first event."""

    likelihood: PositionLikelihood
    posterior: Floats
    """The probability of each of the likelihood's Gaussians."""
    readings: Readings
    if_repeated: float
    """Its likelihood ratio, if the emitter were known to be where this event has it."""
    log_odds: float
    """Of its readings against chance, by the scene model, at that place. NaN by another method."""
    signature: Floats
    """The frequency, the carrier's offset by Doppler, and the power at one metre. NaN where not given."""

    @classmethod
    def of(cls, event: Event, fix: Estimate, own: PositionLikelihood, frame: Frame | None, carry: Carry) -> "Detection":
        posterior = own.weights * np.exp(own.prior.log_prob(own.means))
        posterior /= posterior.sum() or 1.0
        rows = [event.measurements[group[0]] for group in stations(event.measurements)]
        at = own.prior.centre if fix.x_m is None else np.array([fix.x_m, fix.y_m])
        distances = length(np.reshape([(row.x, row.y) for row in rows], (-1, 2)) - at) + 0.01 * own.size
        values = np.array([(row.aoa, row.arrival, row.range) for row in rows], np.float64)
        sigmas = np.array([(row.aoa_deviation, row.arrival_sigma, row.range_sigma) for row in rows])
        names = np.array([zlib.crc32(row.sensor.encode(errors="replace")) for row in rows])
        readings = Readings(
            names, values, sigmas**2 + (1e-6 * np.array([1, own.size, own.size])) ** 2, distances, own.size
        )
        widths = own.covariances[:, None] + own.covariances
        if_repeated = float(posterior @ np.exp(log_gaussian(own.means[:, None] - own.means, widths)) @ own.weights)
        log_odds = fix.diagnostics.get("log_evidence", math.nan) - readings.log_chance + math.log(if_repeated + 1e-300)
        losses = 10 * USUAL_PRIORS.path_loss * np.log10(distances)
        powers = [row.power + loss for row, loss in zip(rows, losses, strict=True) if row.power is not None]
        power = np.mean(powers) if powers and fix.x_m is not None else None
        signature = np.array([event.frequency, fix.diagnostics.get("carrier_offset_hz"), power], np.float64)
        means = carry(own.means, own.frame, frame) if len(own.means) else own.means
        return cls(own._replace(means=means), posterior, readings, if_repeated, log_odds, signature)


class Signatures:
    """How much likelier an event's signature is among one emitter's than among those of all the recent events."""

    def __init__(self, own: Floats, everyone: Sequence[Floats]) -> None:
        self.own, self.parts = own, list[tuple[int, float, float]]()
        for part in np.flatnonzero(np.isfinite(own)).tolist():
            values = np.array([own[part], *(each[part] for each in everyone)])
            values = values[np.isfinite(values)]
            if width := _BANDWIDTH * float(np.ptp(np.quantile(values, [0.1, 0.9]))):
                self.parts.append((part, width, self._density(part, width, values)))

    def _density(self, part: int, width: float, values: Floats) -> float:
        return float(np.mean((1 + ((values - self.own[part]) / width) ** 2 / 3) ** -2))

    def ratio(self, earlier: Sequence[Floats]) -> float:
        if not (self.parts or math.isfinite(self.own[0])):
            return 1.0
        table = np.array(earlier)
        ratio = _OTHER_CHANNEL if (np.abs(table[:, 0] - self.own[0]) > CHANNEL * abs(self.own[0])).all() else 1.0
        for part, width, usual in self.parts:
            if len(values := table[np.isfinite(table[:, part]), part]):
                ratio *= _UNLIKE + (1 - _UNLIKE) * self._density(part, width, values) / usual
        return ratio
