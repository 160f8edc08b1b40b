"""From a track's hypotheses at one event to that event's fix."""

import math
from dataclasses import replace

import numpy as np

from nlosloc.inference.density import resample
from nlosloc.inference.paths import aimed_at
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.residuals import columns
from nlosloc.inference.scene.map_fit import with_remark
from nlosloc.inference.settings import Settings
from nlosloc.inference.summary import summarize
from nlosloc.inference.tracking.hypotheses import Hypotheses
from nlosloc.inference.tracking.likelihoods import PositionLikelihood
from nlosloc.inference.tracking.motion import Motion
from nlosloc.models.area import Area
from nlosloc.models.fix import Estimate, Located
from nlosloc.models.geometry import Floats, length
from nlosloc.models.maps.outdoors import outdoor_odds
from nlosloc.models.observations import Event
from nlosloc.models.reasons import REASONS, overruled, reason
from nlosloc.models.scene.layout import FARTHEST

_DRAWS = 1000
_LIFTED = (
    "open-direction",
    "several-places",
    "at-edge",
    "few-draws",
    "heavy-tail",
    "unusable",
    "no-fit",
    "prior-decides",
)
"""An event's own reasons that more events cure. The others speak of errors that last."""
_COMMON_ECHOES = 0.1
_CEP_OF_SIGMA = math.sqrt(2 * math.log(2))


def on_track(
    own: Located, event: Event, likelihood: PositionLikelihood, found: Hypotheses, motion: Motion, settings: Settings
) -> Located:
    """`own` is the event's fix by itself, whose paths and height are kept. `found` is not empty."""
    blur = _sharpest(event, found.means[found.log_weights.argmax(), :2])
    unseen = motion.unseen * blur**2 or motion.shadowing * ((own.cep50_m or 0.0) / _CEP_OF_SIGMA) ** 2
    rng = np.random.default_rng(settings.seed)
    chosen = np.repeat(resample(np.exp(found.log_weights - found.log_weights.max()), _DRAWS // 2, rng.random()), 2)
    values, axes = np.linalg.eigh(found.covariances[:, :2, :2] + unseen * np.eye(2))
    # In opposite pairs, which steadies the fix.
    steps = (rng.standard_normal((_DRAWS // 2, 1, 2)) * [[1], [-1]]).reshape(-1, 2) * np.sqrt(
        values[chosen].clip(min=0)
    )
    points = found.means[chosen, :2] + np.einsum("nij,nj->ni", axes[chosen], steps)
    reach = FARTHEST * likelihood.size + np.abs(points - likelihood.prior.centre).max()
    area = settings.site.area or Area(
        *(likelihood.prior.centre - reach).tolist(), *(likelihood.prior.centre + reach).tolist()
    )
    weights = area.contains(points) * _on_open_ground(own, points, settings) + 1e-9
    if own_prior := settings.site.prior:
        weights *= np.exp(own_prior.log_factor(points)) + 1e-9
    weights /= weights.sum()
    posterior = Posterior(points.clip(area.low, area.high), weights, 1 / (weights @ weights), area, own_prior=own_prior)
    fix = summarize(posterior, event.measurements, settings.level)

    p_outlier = float(weights @ likelihood.outlier_probability(points))
    reasons = [why for why in own.grounds if why.code not in _LIFTED and REASONS[why.key][0] == "weak"]
    if motion.echoes > _COMMON_ECHOES and own.status != "ok" and not reasons:
        reasons.append(reason("echoes-last"))
    if not len(likelihood.weights) and own.status == "inconsistent":
        reasons = [reason("track-only.no-fit", message=own.message or ""), reason("track-only")]
    elif not len(likelihood.weights):
        reasons.insert(0, reason("track-only"))
    elif p_outlier > 0.5 and not likelihood.on_a_curve:
        reasons.insert(0, reason("off-track"))
    east, north = (weights @ found.means[chosen, 2:4]).tolist()
    shape = {
        name: getattr(fix, name) for name in ("x_m", "y_m", "cov_m2", "region", "modes", "radii", "area", "density")
    }
    shape["sensors"] = aimed_at(own, event, np.array([fix.x_m, fix.y_m]))
    diagnostics = {**own.diagnostics, "p_wild": p_outlier, "usual_speed_m_s": motion.speed}
    tracked = replace(own, velocity_m_s=(east, north), diagnostics=diagnostics, **shape)
    tracked = overruled(tracked, *fix.grounds, *reasons)
    return with_remark(tracked, event, own.district) if own.district else tracked


def _sharpest(event: Event, position: Floats) -> float:
    """How well a typical row's best reading places an emitter here, in metres. 0 if it has no angle or length."""
    blurs = columns(event, "arrival_sigma", "range_sigma", "aoa_deviation")
    blurs[2] *= length(event.places - position)
    best = np.where(blurs > 0, blurs, np.inf).min(axis=0)
    return float(np.median(best[best < np.inf])) if (best < np.inf).any() else 0.0


def _on_open_ground(own: Estimate, points: Floats, settings: Settings) -> Floats | float:
    """A map that was set aside for this event has no say."""
    if own.district is None or own.district.problem or ("p_map" in own.diagnostics and not own.uses_map):
        return 1.0
    return outdoor_odds(own.district, points, settings.priors.indoors)
