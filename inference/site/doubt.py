"""What a site's doubts do to one event: the sensors' stated `position_sigma`, and a calibration's joint doubt.

Both depend on where the emitter is, so they are linearized at a first rough fix. What would show as a misfit joins the
rows' noise. What would move the fix instead joins the error that all the sensors share.
"""

from dataclasses import replace

import numpy as np

from nlosloc.inference.residuals import columns
from nlosloc.inference.scene.infer import infer
from nlosloc.inference.settings import Settings
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.geometry import Floats, length
from nlosloc.models.observations import Event, stations
from nlosloc.models.scene.layout import EXACT_TIME, Layout, spare
from nlosloc.models.site.corrections import usual_time_sigma, widened
from nlosloc.models.site.unknowns import KINDS

_ROUGH_DRAWS, _ROUGH_EFFORT = 30, 0.3


def with_site_doubt(event: Event, settings: Settings, jointly: bool = True) -> tuple[Event, Settings]:
    """They then hold no doubt that is still to be allowed for. Unless `jointly`, all of it joins the noise."""
    site, rows = settings.site, event.measurements
    if event.problem or not (site.joint_doubt or any(row.others and row.get("position_sigma") for row in rows)):
        return event, settings
    settings = replace(settings, site=replace(site, joint_doubt=None))
    try:
        size = Layout.of(event, site.area, settings.priors).size
    except UnusableEvent:
        return event, settings
    doubts = np.nan_to_num(columns(event, "position_sigma")[0])
    rough = _widened(event, np.array([doubts / size, doubts, doubts]))
    if not site.joint_doubt and all(row.aoa is None for row in rows):
        return rough, settings
    offsets = _rough_position(rough, settings) - event.places
    distances = length(offsets).clip(min=1e-3 * size + doubts)
    extra = np.array([doubts / distances, doubts, doubts])
    if site.joint_doubt:
        along = offsets / distances[:, None]
        slopes = np.array([along[:, ::-1] * [-1, 1] / distances[:, None], along, along])
        effects = np.array([site.joint_doubt[row.sensor] for row in rows]).transpose(1, 0, 2)
        errors = effects[:3] - np.einsum("kra,arm->krm", slopes, effects[3:5])
        errors[1:] += distances[:, None] * effects[5]
        moves, errors = _taken_up(_widened(event, extra), slopes, errors, size, jointly)
        extra = np.sqrt(extra**2 + (errors**2).sum(axis=2))
        (xx, xy), (_, yy) = (moves @ moves.T + site.shared_cov).tolist()
        settings = replace(settings, site=replace(settings.site, shared_cov=((xx, xy), (xy, yy))))
    return _widened(event, extra), settings


def _widened(event: Event, sigmas: Floats) -> Event:
    usual, rows = usual_time_sigma(event), (row.having({"position_sigma": None}) for row in event.measurements)
    found = (widened(row, a, b, c, usual) for row, (a, b, c) in zip(rows, sigmas.T.tolist(), strict=True))
    return replace(event, measurements=tuple(found))


def _rough_position(event: Event, settings: Settings) -> Floats:
    rng, found = np.random.default_rng(settings.seed), None
    if spare(event.measurements) >= 0:
        try:
            found = infer(event, settings.site, settings.priors, rng, _ROUGH_DRAWS, _ROUGH_EFFORT)
        except UnusableEvent:
            found = None
    if not (found and found.draws):
        return np.asarray(event.places.mean(axis=0))
    points = np.column_stack([found.draws.posterior[name][0] for name in ("x_m", "y_m")])
    return np.asarray(points[length(points - np.median(points, axis=0)).argmin()])


def _taken_up(event: Event, slopes: Floats, errors: Floats, size: float, moving: bool) -> tuple[Floats, Floats]:
    """How far each mode moves a least-squares fix, (2, modes), and what it leaves of `errors`, (kinds, rows, modes)."""
    clocks, sigmas = columns(event, "clock")[0], columns(event, *KINDS.values())
    design = np.concatenate([slopes * moving, np.zeros((3, len(clocks), len(own := np.unique(clocks))))], axis=2)
    design[1, :, 2:] = clocks[:, None] == own
    leading = np.isin(np.arange(len(clocks)), [group[0] for group in stations(event.measurements)])
    sigmas = np.where(sigmas > 0, sigmas, EXACT_TIME * min(usual_time_sigma(event), size))
    weighted = design * (np.isfinite(columns(event, *KINDS)) * leading / sigmas**2)[..., None]
    curvature = np.einsum("kra,krb->ab", weighted, design) + np.eye(design.shape[2]) / size**2
    taken = np.linalg.solve(curvature, np.einsum("kra,krm->am", weighted, errors))
    return taken[:2], errors - design @ taken
