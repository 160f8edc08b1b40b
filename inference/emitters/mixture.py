"""Loose bearings or ranges as a mixture, fitted by EM, with Laplace's estimate of its evidence.

A row is of an emitter, of a path that only its own station hears, or wild. A station's repeats share an error with
each other, so they show no more of a crossing than one row does.
"""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.compiled import compilable, compiled, wrap
from nlosloc.models.geometry import Floats, Ints
from nlosloc.models.readings.angle import cone_angle, cone_slopes
from nlosloc.models.site.unknowns import ALIKE, FIRMNESS

_FREEDOM = 15
_PEAK = math.gamma((_FREEDOM + 1) / 2) / math.gamma(_FREEDOM / 2) / math.sqrt(_FREEDOM * math.pi)
"""Of the Student-t noise."""
_SEED = 0.1
"""In rows. It keeps a weight that has fallen from staying at 0."""
_NOISE_FIRMNESS, _LASTING_FIRMNESS, _LEAST_NOISE = ALIKE, FIRMNESS["lasting"], 0.25


class Rows(NamedTuple):
    values: Floats
    variances: Floats
    """(rows, 2): the angle and the range. NaN where not measured."""
    axes: Floats
    spots: Ints
    """Each row's index into the arrays below."""
    places: Floats
    """(spots, 4): x, y, the drop to the emitter, and the axis of a cone that the drop matters to, or else ∞."""
    lasting: Floats
    """(spots, 2): the usual variance of the error that a spot's repeats share. 0 at a spot with too few."""
    groups: Ints
    """A spot with repeats has its own mixing weights. All the others are group 0."""
    spans: Floats
    """Of a wild angle, and a wild range."""
    reach: float


class Fitted(NamedTuple):
    log_evidence: float
    """Over that of wild rows, and without the prior of the components' number and places."""
    positions: Floats
    precisions: Floats
    """(components, 3): xx, xy and yy."""
    shares: Floats
    """(rows, components): the probability that each is of each."""
    densities: Floats
    """Each row's, over a wild one's."""
    noise: float
    """A multiple of the stated variance."""


@compilable
def _predict(rows: Rows, x: float, y: float, out: Floats) -> None:
    """(spots, 2, 3): each reading, and its slopes."""
    for spot in range(len(out)):
        dx, dy = x - rows.places[spot, 0], y - rows.places[spot, 1]
        flat = dx * dx + dy * dy + 1e-12 * rows.reach * rows.reach
        far = math.sqrt(flat + rows.places[spot, 2] * rows.places[spot, 2])
        out[spot, 0, 0], out[spot, 0, 1], out[spot, 0, 2] = math.atan2(dy, dx), -dy / flat, dx / flat
        dz, axis = rows.places[spot, 2], rows.places[spot, 3]
        if axis < math.inf:
            gx, gy, _ = cone_slopes(dx, dy, dz, axis)
            out[spot, 0, 0], out[spot, 0, 1], out[spot, 0, 2] = cone_angle(np, dx, dy, dz, axis), gx, gy
        out[spot, 1, 0], out[spot, 1, 1], out[spot, 1, 2] = far, dx / far, dy / far


@compilable
def _miss(rows: Rows, row: int, kind: int, predicted: float) -> float:
    miss: float = rows.values[row, kind] - predicted
    if kind:
        return miss
    miss = wrap(miss)
    if math.isnan(rows.axes[row]):
        return miss
    mirrored = wrap(2 * rows.axes[row] - rows.values[row, 0] - predicted)
    return mirrored if abs(mirrored) < abs(miss) else miss


@compilable
def _ratio(rows: Rows, row: int, kind: int, miss: float, variance: float) -> float:
    tail = 1 / (1 + miss * miss / (_FREEDOM * variance))
    span: float = rows.spans[kind] * (1.0 if kind or math.isnan(rows.axes[row]) else 0.5)
    tail *= tail * tail * tail
    return _PEAK * span / math.sqrt(variance) * tail * tail


@compiled
def gains(rows: Rows, candidates: Floats, densities: Floats, share: float, noise: float) -> Floats:
    """What an emitter at each candidate, with this share of the rows, would add to the log likelihood."""
    found, predicted = np.zeros(len(candidates)), np.empty((len(rows.places), 2, 3))
    for n in range(len(candidates)):
        _predict(rows, candidates[n, 0], candidates[n, 1], predicted)
        for row in range(len(rows.spots)):
            ratio, spot = share / densities[row], rows.spots[row]
            for kind in range(2):
                if not math.isnan(rows.values[row, kind]):
                    variance = noise * rows.variances[row, kind] + rows.lasting[spot, kind]
                    ratio *= _ratio(rows, row, kind, _miss(rows, row, kind, predicted[spot, kind, 0]), variance)
            found[n] += math.log(1 - share + ratio)
    return found


@compiled
def fit(rows: Rows, start: Floats, only: Ints, iterations: int, most_noise: float) -> Fitted:
    """`only` is the spot of a lone path, and −1 for an emitter."""
    count, spots, groups = len(only), len(rows.places), rows.groups.max() + 1
    positions, shares, densities = start.copy(), np.zeros((len(rows.spots), count)), np.ones(len(rows.spots))
    predicted, errors = np.empty((count, spots, 2, 3)), np.zeros((count, spots, 2))
    weights, noise, lasting, evidence = np.full((groups, count + 1), 1 / (count + 1)), 1.0, 1.0, 0.0
    for c in range(count):
        _predict(rows, positions[c, 0], positions[c, 1], predicted[c])
        for group in range(groups if only[c] >= 0 else 0):
            weights[group, c] *= group == rows.groups[only[c]]
    misses, precisions = np.zeros((count, 2)), np.zeros((count, 3))
    for iteration in range(iterations):
        # The sums are each link's precision, and its pull.
        sums, counts, evidence = np.zeros((count, spots, 2, 2)), np.zeros((groups, count + 1)), 0.0
        squares = readings = 0.0
        for row in range(len(rows.spots)):
            spot = rows.spots[row]
            group = rows.groups[spot]
            total = weights[group, count]
            for c in range(count):
                ratio = weights[group, c]
                for kind in range(2 if ratio else 0):
                    if not math.isnan(rows.values[row, kind]):
                        misses[c, kind] = _miss(rows, row, kind, predicted[c, spot, kind, 0] + errors[c, spot, kind])
                        variance = noise * rows.variances[row, kind] + (0.0 if iteration else rows.lasting[spot, kind])
                        ratio *= _ratio(rows, row, kind, misses[c, kind], variance)
                shares[row, c], total = ratio, total + ratio
            densities[row] = total
            evidence += math.log(densities[row])
            counts[group, count] += weights[group, count] / total
            for c in range(count):
                shares[row, c] /= total
                counts[group, c] += shares[row, c]
                for kind in range(2 if shares[row, c] > 1e-6 else 0):
                    if not math.isnan(rows.values[row, kind]):
                        square = misses[c, kind] * misses[c, kind] / rows.variances[row, kind]
                        weight = shares[row, c] * (_FREEDOM + 1) / (_FREEDOM + square / noise)
                        precision = weight / (noise * rows.variances[row, kind])
                        sums[c, spot, kind, 0] += precision
                        sums[c, spot, kind, 1] += precision * (misses[c, kind] + errors[c, spot, kind])
                        squares, readings = squares + weight * square, readings + shares[row, c]
        evidence += _reweighed(weights, counts, only)
        evidence -= _unusual(noise, _NOISE_FIRMNESS) + _unusual(lasting, _LASTING_FIRMNESS)
        shown = np.zeros(2)
        for c in range(count):
            evidence += _moved(
                rows, only[c], lasting, sums[c], positions[c], precisions[c], predicted[c], errors[c], shown
            )
        freedom = max(readings - shown[1] - 2 * count, 0)
        noise = min(max((squares + _NOISE_FIRMNESS) / (freedom + _NOISE_FIRMNESS), _LEAST_NOISE), most_noise)
        lasting = (shown[0] + _LASTING_FIRMNESS) / (shown[1] + _LASTING_FIRMNESS)
    return Fitted(evidence, positions, precisions, shares, densities, noise)


@compilable
def _reweighed(weights: Floats, counts: Floats, only: Ints) -> float:
    """The M-step of the weights. Returns what summing them out adds to the log likelihood (Cheeseman and Stutz).

    They are Dirichlet. Either every station hears the emitters in the same proportions, or each has its own.
    """
    groups, count = len(counts), len(only)
    at_station, of_emitter, emitters, total = np.zeros(groups), np.zeros(count), 0.0, 0.0
    evidence = apart = alike = 0.0
    for c in range(count):
        for group in range(groups if only[c] < 0 else 0):
            at_station[group], of_emitter[c] = at_station[group] + counts[group, c], of_emitter[c] + counts[group, c]
            apart += math.lgamma(counts[group, c] + 1)
        if only[c] < 0:
            emitters, total, alike = emitters + 1, total + of_emitter[c], alike + math.lgamma(of_emitter[c] + 1)
    if emitters:
        alike += math.lgamma(emitters) - math.lgamma(emitters + total)
        for group in range(groups):
            apart += math.lgamma(emitters) - math.lgamma(emitters + at_station[group])
    for group in range(groups):
        parts, heard = 0.0, at_station[group]
        if emitters:
            parts, evidence = 1.0, evidence + math.lgamma(heard + 1)
        for c in range(count + 1):
            if weights[group, c]:
                evidence -= counts[group, c] * math.log(weights[group, c])
                if c == count or only[c] >= 0:
                    parts, heard = parts + 1, heard + counts[group, c]
                    evidence += math.lgamma(counts[group, c] + 1)
        evidence += math.lgamma(parts) - math.lgamma(parts + heard)
        for c in range(count + 1):
            if weights[group, c]:
                own = counts[group, c] + _SEED
                if c < count and only[c] < 0:
                    share = (of_emitter[c] + _SEED) / (total + _SEED * emitters)
                    own = own / (at_station[group] + _SEED * emitters) if apart > alike else share
                    own *= at_station[group] + _SEED
                weights[group, c] = own / (heard + _SEED * parts)
    return evidence + max(apart, alike) + math.log(0.5 + 0.5 * math.exp(-abs(apart - alike)))


@compilable
def _unusual(variance: float, firmness: float) -> float:
    """Less the log of a variance's prior, which is about 1 as firmly as so many readings would show."""
    return firmness / 2 * (math.log(variance) + 1 / variance - 1)


@compilable
def _link_variance(rows: Rows, only: int, lasting: float, spot: int, kind: int) -> float:
    """Of the error that a spot's repeats share. A lone path may read anything."""
    return float(lasting * rows.lasting[spot, kind] if only < 0 else rows.spans[kind] * rows.spans[kind] / math.tau)


@compilable
def _moved(
    rows: Rows,
    only: int,
    lasting: float,
    sums: Floats,
    position: Floats,
    curvature: Floats,
    predicted: Floats,
    errors: Floats,
    shown: Floats,
) -> float:
    """One Gauss-Newton step of a component, and its links' errors. Returns the Occam factor of where it was.

    `shown` gains the squares of those errors, and how many of them the rows settle.
    """
    xx = yy = 1 / (100 * rows.reach * rows.reach)
    xy = pull_x = pull_y = occam = 0.0
    for spot in range(len(sums)):
        for kind in range(2):
            precision = sums[spot, kind, 0]
            if precision > 0:
                variance = _link_variance(rows, only, lasting, spot, kind)
                if variance:
                    error = errors[spot, kind]
                    occam -= 0.5 * (error * error / variance + math.log(1 + variance * precision))
                kept = 1 / (1 + variance * precision)
                along_x, along_y = predicted[spot, kind, 1], predicted[spot, kind, 2]
                weight, pull = kept * precision, kept * sums[spot, kind, 1]
                xx += weight * along_x * along_x
                xy += weight * along_x * along_y
                yy += weight * along_y * along_y
                pull_x, pull_y = pull_x + pull * along_x, pull_y + pull * along_y
    curvature[0], curvature[1], curvature[2], dx, dy = xx, xy, yy, 0.0, 0.0
    if only < 0:
        determinant = xx * yy - xy * xy
        dx, dy = (yy * pull_x - xy * pull_y) / determinant, (xx * pull_y - xy * pull_x) / determinant
        shorter = min(0.5 * rows.reach / math.sqrt(dx * dx + dy * dy + 1e-300), 1.0)
        dx, dy, occam = shorter * dx, shorter * dy, occam + math.log(math.tau) - 0.5 * math.log(determinant)
    settled = 0.0
    for spot in range(len(sums)):
        for kind in range(2):
            precision, variance = sums[spot, kind, 0], _link_variance(rows, only, lasting, spot, kind)
            left = sums[spot, kind, 1] - precision * (predicted[spot, kind, 1] * dx + predicted[spot, kind, 2] * dy)
            errors[spot, kind] = variance * left / (1 + variance * precision)
            if only < 0 and variance:
                shown[0] += errors[spot, kind] * errors[spot, kind] / rows.lasting[spot, kind]
                settled += variance * precision / (1 + variance * precision)
    if only < 0:
        shown[1], position[0], position[1] = shown[1] + max(settled - 2, 0.0), position[0] + dx, position[1] + dy
        _predict(rows, position[0], position[1], predicted)
    return occam
