"""From the site's posterior to the corrections that later fixes get."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from nlosloc.inference.site.shrinkage import Gaussian
from nlosloc.models.geometry import Floats
from nlosloc.models.site.corrections import Corrections, NoiseCorrection, Offset, Sensor, Wander
from nlosloc.models.site.unknowns import Key, Unknowns

_CLEAR = 2.0
"""An offset is taken off if it is so many deviations from none."""
_MOST_MODES, _LEAST_MODE = 20, 0.7
"""The joint doubt is kept along the leading axes of the correlation. Along the rest it counts as independent."""


def as_reported(unknowns: Unknowns) -> Floats:
    """A matrix that adds the ranges' shared offset to each one's own, and gives radians, metres and seconds."""
    matrix, shared = np.diag(unknowns.units), unknowns.of_term("shared_range")
    matrix[np.ix_(unknowns.of_term("range"), shared)] = unknowns.units[shared]
    return matrix


def without_common_clock(unknowns: Unknowns, curvature: Floats) -> Floats:
    """A projection that takes from a change of the clocks what they all share, which no event can see."""
    gauge, clocks = np.eye(len(curvature)), unknowns.of_term("arrival")
    if Key(None, "arrival") in unknowns.index:  # Those have no offset, so they set the others' origin.
        return gauge
    clocks = clocks[np.diag(curvature)[clocks] > 1e-6]
    count, labels = connected_components(curvature[np.ix_(clocks, clocks)] != 0)
    terms = {key[1:] for key in unknowns.keys if key.term in ("arrival", "drift", "wander")}
    for linked in (clocks[labels == label] for label in range(count)):
        for term in terms:
            own = [unknowns.index[Key(unknowns.keys[each].sensor, *term)] for each in linked]
            along, weights = 1 / unknowns.units[own], np.diag(curvature)[linked] / unknowns.stated[linked] ** 2
            weights = weights * unknowns.units[own]
            gauge[np.ix_(own, own)] -= np.outer(along, weights) / (weights @ along)
    return gauge


def left_alone(found: Gaussian, unknowns: Unknowns) -> Floats:
    """The mean, given that each offset which is not clear is 0. The least clear goes first."""
    mean, covariance, offsets = found.mean.copy(), found.covariance.copy(), np.arange(len(unknowns.channels))
    while len(offsets := offsets[np.diag(covariance)[offsets] > 0]):
        scores = mean[offsets] ** 2 / np.diag(covariance)[offsets]
        if scores.min() > _CLEAR**2:
            break
        gone = offsets[scores.argmin()]
        gain = covariance[gone] / covariance[gone, gone]
        mean, covariance = mean - gain * mean[gone], covariance - np.outer(gain, covariance[gone])
        mean[gone], covariance[gone], covariance[:, gone] = 0.0, 0.0, 0.0
    return mean


def offsets_of(unknowns: Unknowns, values: Floats, sigmas: Floats, factors: Floats) -> Corrections:
    """`values` and `sigmas` are `as_reported`. `factors` are on each channel's noise."""
    sensors, stretch = defaultdict[str | None, Sensor](Sensor), Offset()
    wanders = defaultdict[str | None, list[Offset]](list)
    for (name, term, _), offset in zip(unknowns.keys, map(Offset, values.tolist(), sigmas.tolist()), strict=True):
        if term == "stretch":
            stretch = offset
        elif term == "wander":
            wanders[name].append(offset)
        elif offset != Offset():
            changes = {term.removeprefix("shared_"): offset} | ({"epoch": unknowns.epoch} if term == "drift" else {})
            sensors[name] = replace(sensors[name], **changes)  # type: ignore[arg-type]
    for name, own in wanders.items():
        if not any(each.value for each in own):
            continue
        sigma = math.sqrt(np.mean([each.sigma**2 for each in own]))
        sensors[name] = replace(
            sensors[name], wander=Wander(tuple(unknowns.knots.tolist()), tuple(each.value for each in own), sigma)
        )
    for (name, kind), factor in zip(unknowns.channels, factors.tolist(), strict=True):
        sensors[name] = replace(sensors[name], **{f"{kind}_noise": NoiseCorrection(None, factor)})  # type: ignore[arg-type]
    named = {name: sensor for name, sensor in sensors.items() if name is not None}
    return Corrections(named, sensors[None], stretch, unknowns.wave_speed)


def applied(found: Gaussian, doubt: Gaussian, curvature: Floats, unknowns: Unknowns, factors: Floats) -> Corrections:
    """What is not taken off is still allowed for: the doubt is the mean squared error, under the wider posterior."""
    values, reported = left_alone(found, unknowns), as_reported(unknowns)
    seen, change = reported @ without_common_clock(unknowns, curvature), values - doubt.mean
    covariance = seen @ (doubt.covariance + np.outer(change, change)) @ seen.T
    sigmas = np.sqrt(np.diag(covariance).clip(min=0))
    corrections = offsets_of(unknowns, reported @ values, sigmas, factors)
    joint = [
        k
        for k, (name, term, _) in enumerate(unknowns.keys)
        if sigmas[k] and (term == "stretch" or (name is not None and term != "wander"))
    ]
    if len(joint) < 2:
        return corrections
    shares, axes = np.linalg.eigh(covariance[np.ix_(joint, joint)] / np.outer(sigmas[joint], sigmas[joint]))
    count = max(min(int(np.count_nonzero(shares > _LEAST_MODE)), _MOST_MODES), 1)
    loadings = (axes * np.sqrt(shares.clip(min=0)))[:, : -count - 1 : -1].tolist()
    return replace(
        corrections, loadings={unknowns.keys[k][:2]: tuple(own) for k, own in zip(joint, loadings, strict=True)}
    )
