"""From optima of the paper's K to a fix: its covariance, its paths, and whether to trust it."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from nlosloc.em.likelihood import aoa_miss, bearing_from, log_likelihood, path_length, wedge_miss
from nlosloc.inference import verdicts
from nlosloc.inference.settings import Settings
from nlosloc.models.errors import InputWarning
from nlosloc.models.fix import Estimate, Mode, SensorPath, Verdict
from nlosloc.models.geometry import Floats, reflection_point, unit
from nlosloc.models.measurements import Event
from nlosloc.models.paper import PaperFit, PaperProblem

_SEPARATE = 4.0
"""Optima this many standard deviations apart are separate places."""


def paper_problem(event: Event, settings: Settings) -> PaperProblem:
    if any(row.array_axis is not None for row in event.measurements):
        message = "The paper's methods take each angle as given, and do not try its mirror image in array_axis_deg."
        warnings.warn(message, InputWarning, stacklevel=2)
    return PaperProblem.from_event(event, settings.area)


def describe_fits(
    event: Event, problem: PaperProblem, fits: Sequence[PaperFit], diagnostics: Mapping[str, float]
) -> Estimate:
    """The first fit is the answer, and the others are its rivals."""
    best = fits[0]
    shares = option_shares(problem, best)
    position = best.position + problem.origin
    covariance = _covariance(problem, best, shares)
    modes = _modes(problem, fits, covariance)
    deviations = np.sqrt(np.diag(covariance))
    near_edge = not problem.area.contains(best.position + np.outer([-2, 2], deviations)).all()
    status, message = (
        misfit(problem, best)
        or verdicts.open_direction(covariance, problem.rows, position)
        or verdicts.several_places(modes)
        or (None if best.converged else ("not-converged", "K was still rising when the iterations ran out."))
        or (verdicts.AT_EDGE if near_edge else verdicts.OK)
    )
    return Estimate(
        status,
        message,
        float(position[0]),
        float(position[1]),
        covariance,
        modes=modes,
        sensors=sensor_paths(event, problem, best.position, shares, _lengths(problem, best, shares), best.angles),
        diagnostics={"log_likelihood": best.log_likelihood, "iterations": best.iterations, **diagnostics},
        area=problem.area.relative_to(-problem.origin),
    )


def option_shares(problem: PaperProblem, fit: PaperFit) -> Floats:
    """(sensors, options): ρ. The reference's wall is a parameter, so it has all of its row."""
    shares = np.zeros(problem.options.shape)
    x, y = fit.position
    log_likelihood(problem.sensors, problem.options, fit.reference_option, x, y, fit.angles, shares)
    shares[0, fit.reference_option] = 1.0
    return shares


def _lengths(problem: PaperProblem, fit: PaperFit, shares: Floats) -> Floats:
    x, y = fit.position
    rows = zip(problem.sensors, problem.options, shares.argmax(axis=1), fit.angles, strict=True)
    return np.array([path_length(sensor, options[k], x, y, angle) for sensor, options, k, angle in rows])


def misfit(problem: PaperProblem, fit: PaperFit) -> Verdict | None:
    """`inconsistent` if the residuals, each sensor's under its likeliest wall, are too large for noise."""
    shares = option_shares(problem, fit)
    lengths = _lengths(problem, fit, shares)
    squares = problem.sensors["precision"] * (problem.sensors["tdoa"] + lengths[0] - lengths) ** 2
    for i, (sensor, angle) in enumerate(zip(problem.sensors, fit.angles, strict=True)):
        outside = wedge_miss(problem.options[i, shares[i].argmax()], bearing_from(sensor, *fit.position), angle)[0]
        squares[i] += (aoa_miss(sensor, angle) / sensor["sigma"]) ** 2 + (outside / sensor["edge"]) ** 2
    direct = int((shares * problem.options["direct"]).sum().round())
    if not verdicts.too_far_off(float(squares.sum()), len(squares) + direct - 2):
        return None
    worst = problem.rows[int(squares.argmax())].sensor
    return (
        "inconsistent",
        f"No position fits with one bounce for each sensor; {worst} fits worst. {verdicts.CHECK_INPUT}",
    )


def _covariance(problem: PaperProblem, fit: PaperFit, shares: Floats) -> Floats:
    """Linearized in (q, d₁), under each sensor's likeliest wall. A range of walls counts as noise on γ."""
    information = np.eye(3) / problem.area.diagonal**2
    lengths = _lengths(problem, fit, shares)
    for i, (row, sensor) in enumerate(zip(problem.rows, problem.sensors, strict=True)):
        option, angle = problem.options[i, shares[i].argmax()], fit.angles[i]
        offset = fit.position - (sensor["x"], sensor["y"])
        angle_variance = sensor["sigma"] ** 2 + sensor["bound"] ** 2 / 3
        time_variance = 1 / sensor["precision"] if sensor["precision"] else 0.0
        # A direct path obeys the equations of both a wall along it and a wall across it.
        for wall in (angle, angle + math.pi / 2) if option["direct"] else (option["wall"],):
            cosine, sine = math.cos(angle - wall), math.sin(angle - wall)
            if row.arrival is None and abs(cosine) > 1e-6:
                continue
            wall_variance = 0.0 if option["direct"] else row.walls.width_at(wall) ** 2 / 12
            depth = float(unit(wall + math.pi / 2) @ offset) - lengths[i] * sine
            variance = cosine**2 * time_variance + (lengths[i] * sine) ** 2 * angle_variance + depth**2 * wall_variance
            slope = np.array([*unit(wall), -cosine])
            information += np.outer(slope, slope) / (variance + (1e-6 * problem.area.diagonal) ** 2)
    covariance = np.linalg.inv(information)[:2, :2]
    return np.asarray((covariance + covariance.T) / 2)


def _modes(problem: PaperProblem, fits: Sequence[PaperFit], covariance: Floats) -> tuple[Mode, ...]:
    """The separate optima, weighted by exp K alone: a guide, not a posterior."""
    precision, kept = np.linalg.inv(covariance), [fits[0]]
    for fit in fits[1:]:
        gaps = [fit.position - other.position for other in kept]
        if fit.log_likelihood > fits[0].log_likelihood - 4 and all(g @ precision @ g > _SEPARATE**2 for g in gaps):
            kept.append(fit)
    values = np.array([fit.log_likelihood for fit in kept])
    weights = np.exp(values - values.max())
    places = np.array([fit.position for fit in kept]) + problem.origin
    return tuple(Mode(*row) for row in np.column_stack([places, weights / weights.sum()]).tolist())


def sensor_paths(
    event: Event, problem: PaperProblem, position: Floats, shares: Floats, lengths: Floats, angles: Floats
) -> tuple[SensorPath, ...]:
    """In the event's order. The paper's model has no strays and no shared walls."""
    paths = {}
    for i, (row, sensor) in enumerate(zip(problem.rows, problem.positions, strict=True)):
        direct = problem.options["direct"][i]
        p_direct = min(float(shares[i, direct].sum()), 1.0)
        wall_deg, reflection = None, None
        if p_direct < 0.5:
            wall_deg = math.degrees(problem.options["wall"][i, np.argmax(shares[i] * ~direct)]) % 180
            x, y = reflection_point(position, sensor, sensor + lengths[i] * unit(angles[i])) + problem.origin
            reflection = (float(x), float(y))
        paths[row.sensor] = SensorPath(row.sensor, p_direct, 1 - p_direct, 0.0, wall_deg, reflection)
    return tuple(paths[name] for name in event.sensors)
