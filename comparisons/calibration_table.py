"""A calibration as a table to read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlosloc.formats.writers.fixes import printable
from nlosloc.inference.site.findings import Finding
from nlosloc.inference.site.learning import CLEAR_GAIN, Learnt
from nlosloc.inference.site.walls.finding import LEAST_PLACES
from nlosloc.models.errors import listed


class Quantity(NamedTuple):
    word: str
    symbol: str
    unit: float = 1.0


QUANTITIES = {
    "aoa": Quantity("compass", "°", math.radians(1)),
    "arrival": Quantity("clock", " m"),
    "range": Quantity("range", " m"),
    "shared_range": Quantity("all ranges", " m"),
    "east": Quantity("east", " m"),
    "north": Quantity("north", " m"),
    "drift": Quantity("drift", " m/h", 1 / 3600),
    "stretch": Quantity("stretch", "%", 0.01),
}
_WHY_NO_WALLS = {
    "no-images": "that takes rows with an angle, and a time or a range.",
    "one-place": "from a place or two, an echo does not show what made it. Give emitters at more places.",
    "no-echoes": "hardly any path is an echo that is left to explain.",
    "not-shared": f"no wall plainly explains the echoes from {LEAST_PLACES} places or more. More events may show some.",
    "unconfirmed": "none held at the places that were left out. More events may confirm some.",
}
_NOISY, _SELDOM, _LASTS, _OFTEN = 1.5, 0.25, 0.25, 0.05
"""What is worth a word: a noise factor, a sensor's share of direct paths, a lasting share, and a share of readings."""


def calibration_text(learnt: Learnt, findings: Sequence[Finding], total: int) -> str:
    lines = [f"{'sensor':<12} {'':<10} {'offset':>14} {'90% interval':>26} {'noise':>9} {'stated':>9}"]
    for each in findings:
        name, (word, mark, unit) = each.key.sensor, QUANTITIES[each.key.term]
        offset, span = f"{each.median / unit:+z.2f}{mark}", f"{each.low / unit:+z.2f} to {each.high / unit:+z.2f}"
        remark = "" if each.applied else "left alone" if each.identified else "cannot tell"
        noise, stated = (
            "" if math.isnan(k) else f"{k * each.stated / unit:.3g}{mark}" for k in (each.factor, 1 + 0 * each.factor)
        )
        if name is None and stated:
            offset, span, remark = "-", "-", ""
        who = printable(name) if name is not None else "(any other)" if stated else "(all)"
        lines.append(f"{who:<12} {word:<10} {offset:>14} {span:>26} {noise:>9} {stated:>9}  {remark}".rstrip())
    fit, corrections = learnt.fit, learnt.corrections
    places = len(fit.adjustment.counts)
    lines.append(
        f"From {len(fit.events)} of {total} events, at {places} place{'s' * (places > 1)}. "
        "Angles read too far anticlockwise, times late."
    )
    if corrections.stretch.value and corrections.wave_speed:
        lines.append(f"The wave speed is {corrections.wave_speed / (1 + corrections.stretch.value):.5g} m/s.")
    if any(each.key.term == "arrival" and each.applied for each in findings):
        lines.append("A delay that all the clocks share cannot be seen, and moves no fix.")
    if not fit.identified and fit.unknowns.lasting.any():
        lines.append("These events cannot tell offsets from echoes, so none is applied. The intervals are the prior's.")
    if any(each.key.sensor is not None and not (each.identified or each.applied) for each in findings):
        lines.append("To tell more: emitters at more places, in plain view of those sensors, or some --known ones.")
    if left := _unexplained(learnt, findings):
        lines.append(f"Left unexplained: {'; '.join(left)}.")
    return "\n".join([*lines, *_of_walls(learnt), *_verdicts(learnt)])


def _of_walls(learnt: Learnt) -> list[str]:
    walls, lines = learnt.walls, []
    if any(walls.map_shift_m):
        lines.append(
            "The map is moved by {:+.2f} m east and {:+.2f} m north, to where its walls are heard.".format(
                *walls.map_shift_m
            )
        )
    lacking = " that the map lacks" * learnt.has_map
    if walls:
        sigma, places = np.median([(wall.sigma_m, wall.places) for wall in walls], axis=0)
        metres = sum(math.dist(wall.start, wall.end) for wall in walls)
        lines.append(
            f"Learnt {len(walls)} wall{'s' * (len(walls) > 1)}{lacking}, {metres:.0f} m in all. "
            f"A typical one is heard from {places:.0f} places, and placed to {sigma:.2g} m."
        )
    elif learnt.why_no_walls in _WHY_NO_WALLS:
        lines.append(f"No wall{lacking} is learnt: {_WHY_NO_WALLS[learnt.why_no_walls]}")
    return lines


def _unexplained(learnt: Learnt, findings: Sequence[Finding]) -> list[str]:
    own, channels = learnt.fit.adjustment, learnt.fit.unknowns.channels
    readings, shape, left = own.bundle.readings, own.guess.shape, []
    heard, direct = (
        np.bincount(own.bundle.channels.ravel(), each.ravel())
        for each in (readings.present, readings.used * own.judged.direct)
    )
    if noisy := [each.key.sensor for each in findings if each.factor > _NOISY]:
        left.append(f"more noise than stated at {_listed(noisy)}")
    if hidden := [channels[k][0] for k in np.flatnonzero(direct < _SELDOM * heard)]:
        left.append(f"few direct paths to {_listed(hidden)}")
    if shape.late > _OFTEN and any(kind != "aoa" for _, kind in channels):
        left.append(f"{shape.late:.0%} of the paths are late")
    if (gross := shape.heavy + shape.blocked + shape.fault) > _OFTEN:
        left.append(f"{gross:.0%} of the readings are outliers or echoes")
    if own.guess.lasting > _LASTS:
        left.append(f"{own.guess.lasting:.0%} of the misfit repeats at each place")
    return left


def _listed(names: Sequence[str | None]) -> str:
    return listed([printable(name or "unnamed sensors") for name in dict.fromkeys(names)])


def _verdicts(learnt: Learnt) -> list[str]:
    check = learnt.check
    if not check.places:
        return ["With one place, it could not be checked on others."]
    verdict = "helps" if check.gain > CLEAR_GAIN else "makes little difference"
    verdict = "would do harm, so it corrects nothing" if learnt.harms else verdict
    lines = [f"At {check.places} places, each left out of the fit, the site file {verdict} ({check.gain:+.0f} nats)."]
    if check.shared_error is not None:
        lines.append(
            f"Known places, each left out, are missed by a median of {np.median(list(check.misses.values())):.3g} m. "
            f"Every fix allows {check.shared_error:.2g} m for an error that no residual shows."
        )
    elif shared := learnt.corrections.shared_error:
        lines.append(
            f"The residuals are smaller than the stated noise. The rest may be an error that all the sensors share, so "
            f"every fix allows {shared:.2g} m for it. Some --known places would measure it."
        )
    return lines
