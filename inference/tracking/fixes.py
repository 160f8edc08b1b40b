"""From a track's hypotheses at one event to that event's fix."""

from dataclasses import replace

import numpy as np

from nlosloc.inference import verdicts
from nlosloc.inference.density import resample
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.residuals import columns
from nlosloc.inference.scene.map_fit import with_remark
from nlosloc.inference.settings import Settings
from nlosloc.inference.summary import summarize
from nlosloc.inference.tracking.hypotheses import Hypotheses
from nlosloc.inference.tracking.motion import Motion
from nlosloc.inference.tracking.sightings import Sighting
from nlosloc.models.area import Area
from nlosloc.models.fix import Estimate, Located
from nlosloc.models.geometry import Floats, length
from nlosloc.models.maps.outdoors import outdoor_odds
from nlosloc.models.observations import Event
from nlosloc.models.scene.layout import FARTHEST

_DRAWS = 1000
PASSED_OVER = "This event disagrees with the track, and is passed over."
UNHEARD = "This event says nothing of the position, which is from the track alone."


def on_track(
    own: Located, event: Event, seen: Sighting, found: Hypotheses, motion: Motion, settings: Settings
) -> Located:
    """`own` is the event's fix by itself, whose paths and height are kept."""
    if not len(found.gaits):
        return own
    blur = _sharpest(event, found.means[found.log_weights.argmax(), :2])
    rng = np.random.default_rng(settings.seed)
    chosen = np.repeat(resample(np.exp(found.log_weights - found.log_weights.max()), _DRAWS // 2, rng.random()), 2)
    values, axes = np.linalg.eigh(found.covariances[:, :2, :2] + motion.unseen * blur**2 * np.eye(2))
    # In opposite pairs, which steadies the fix.
    steps = (rng.standard_normal((_DRAWS // 2, 1, 2)) * [[1], [-1]]).reshape(-1, 2) * np.sqrt(
        values[chosen].clip(min=0)
    )
    points = found.means[chosen, :2] + np.einsum("nij,nj->ni", axes[chosen], steps)
    reach = FARTHEST * seen.size + np.abs(points - seen.centre).max()
    area = settings.site.area or Area(*(seen.centre - reach).tolist(), *(seen.centre + reach).tolist())
    weights = area.contains(points) * _on_open_ground(own, points, settings) + 1e-9
    weights /= weights.sum()
    posterior = Posterior(points.clip(area.low, area.high), weights, 1 / (weights @ weights), area)
    fix = summarize(posterior, event.measurements, settings.level)

    wild = float(weights @ seen.chance_wild(points))
    verdict = fix.status, fix.message
    if not len(seen.weights):
        verdict = verdicts.with_doubt(verdict, own.message if own.status == "inconsistent" else None)
        verdict = verdicts.with_doubt(verdict, UNHEARD)
    elif wild > 0.5 and not seen.on_a_curve:
        verdict = verdicts.with_doubt(verdict, PASSED_OVER)
    for doubt in (event.doubt, verdicts.DIRECT_ASSUMED):
        verdict = verdicts.with_doubt(
            verdict, doubt if doubt and doubt in (own.message or "") and doubt not in (verdict[1] or "") else None
        )
    east, north = (weights @ found.means[chosen, 2:4]).tolist()
    shape = {name: getattr(fix, name) for name in ("x_m", "y_m", "cov_m2", "region", "modes", "radii", "area")}
    diagnostics = {**own.diagnostics, "p_wild": wild, "usual_speed_m_s": motion.speed}
    tracked = replace(
        own, status=verdict[0], message=verdict[1], velocity_m_s=(east, north), diagnostics=diagnostics, **shape
    )
    return with_remark(tracked, event, own.district) if own.district else tracked


def _sharpest(event: Event, position: Floats) -> float:
    """How well a typical row's best reading places an emitter here, in metres."""
    blurs = columns(event, "arrival_sigma", "range_sigma", "aoa_deviation")
    blurs[2] *= length(event.places - position)
    best = np.where(blurs > 0, blurs, np.inf).min(axis=0)
    return float(np.median(best[best < np.inf])) if (best < np.inf).any() else 0.0


def _on_open_ground(own: Estimate, points: Floats, settings: Settings) -> Floats | float:
    """A map that was set aside for this event has no say."""
    if own.district is None or own.district.problem or ("p_map" in own.diagnostics and not own.uses_map):
        return 1.0
    return outdoor_odds(own.district, points, settings.priors.indoors)
