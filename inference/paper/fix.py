"""From optima of the paper's K to a fix: its covariance, its paths, and whether to trust it."""

import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from nlosloc.inference import verdicts
from nlosloc.inference.paper.sensors import SensorFit, sensor_fits
from nlosloc.inference.settings import Settings
from nlosloc.models.errors import InputWarning
from nlosloc.models.fix import Estimate, Mode, Reason, SensorPath
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperFit, PaperProblem
from nlosloc.models.reasons import AS_GIVEN, reason, with_reasons

_SEPARATE = 4.0
"""Optima this many standard deviations apart are separate places."""
_ENOUGH_TO_JUDGE = 50


def paper_problem(event: Event, settings: Settings) -> PaperProblem:
    if _two_sided(event):
        warnings.warn(AS_GIVEN, InputWarning, stacklevel=2)
    return PaperProblem.from_event(event, settings.site.area)


def _two_sided(event: Event) -> bool:
    return any(row.array_axis is not None and row.aoa is not None for row in event.measurements)


def mirror_ignored(event: Event) -> Reason | None:
    """A fix that rests on one side of a linear array is never `ok`: the other side may hold a better place."""
    return reason("mirror-ignored") if _two_sided(event) else None


def describe_fits(
    event: Event, problem: PaperProblem, fits: Sequence[PaperFit], diagnostics: Mapping[str, float]
) -> Estimate:
    """The first fit is the answer, and the others are its rivals."""
    return judge_fits(event, problem, fits, sensor_fits(problem, fits[0]), diagnostics)


def judge_fits(
    event: Event,
    problem: PaperProblem,
    fits: Sequence[PaperFit],
    parts: Sequence[SensorFit],
    diagnostics: Mapping[str, float],
) -> Estimate:
    """The fix, from each sensor's part. It reads no measured angle or time, so a node of a network can call it."""
    best = fits[0]
    position = best.position + problem.origin
    covariance = _covariance(parts, problem.area.diagonal)
    modes = _modes(problem, fits, covariance)
    why = (
        _unsettled(best, misfit(parts))
        or verdicts.open_direction(covariance, verdicts.resolution(problem.rows, position))
        or verdicts.several_places(modes)
        or verdicts.cut_by_edge(problem.area, best.position, covariance)
    )
    fix = Estimate(
        x_m=float(position[0]),
        y_m=float(position[1]),
        cov_m2=covariance,
        modes=modes,
        sensors=in_event_order(event, (part.path for part in parts)),
        diagnostics={"log_likelihood": best.log_likelihood, "iterations": best.iterations, **diagnostics},
        area=problem.area.relative_to(-problem.origin),
    )
    return with_reasons(fix, why, mirror_ignored(event))


def _unsettled(best: PaperFit, unfit: Reason | None) -> Reason | None:
    """A fit that is still moving says nothing yet of the posterior's shape, nor, after a few steps, of the data."""
    if best.converged or (unfit and best.iterations >= _ENOUGH_TO_JUDGE):
        return unfit
    return reason("stopped-early", iterations=int(best.iterations))


def in_event_order(event: Event, paths: Iterable[SensorPath]) -> tuple[SensorPath, ...]:
    named = {path.sensor: path for path in paths}
    return tuple(named[name] for name in event.sensors)


def misfit(parts: Sequence[SensorFit]) -> Reason | None:
    """`inconsistent` if the residuals are too large for noise."""
    freedom = len(parts) + round(sum(part.direct for part in parts)) - 2
    if not verdicts.too_far_off(sum(part.square for part in parts), freedom):
        return None
    return reason("no-fit.one-bounce", worst=max(parts, key=lambda part: part.square).path.sensor)


def _covariance(parts: Sequence[SensorFit], largest_deviation: float) -> Floats:
    slopes = np.vstack([np.eye(3) / largest_deviation, *(slope for part in parts for slope in part.slopes)])
    # The information matrix would square the ratio between a sharp direction and an open one, and lose the latter.
    _, strengths, axes = np.linalg.svd(slopes, full_matrices=False)
    root = axes[:, :2] / strengths[:, None]
    return np.asarray(root.T @ root)


def _modes(problem: PaperProblem, fits: Sequence[PaperFit], covariance: Floats) -> tuple[Mode, ...]:
    """The separate optima, weighted by exp K alone: a guide, not a posterior."""
    good = [fit for fit in fits if fit is fits[0] or fit.log_likelihood > fits[0].log_likelihood - 4]
    points = np.array([fit.position for fit in good])
    gaps = points[:, None] - points
    joined = np.einsum("ijk,kl,ijl->ij", gaps, np.linalg.pinv(covariance), gaps) <= _SEPARATE**2
    for _ in range(len(good).bit_length()):  # Optima strung along one plateau are one place, however long it is.
        joined = joined @ joined
    kept = [fit for k, fit in enumerate(good) if not joined[k, :k].any()]
    values = np.array([fit.log_likelihood for fit in kept])
    weights = np.exp(values - values.max())
    places = np.array([fit.position for fit in kept]) + problem.origin
    return tuple(Mode(*row) for row in np.column_stack([places, weights / weights.sum()]).tolist())
