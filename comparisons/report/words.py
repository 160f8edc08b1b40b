"""The top of the page, in plain words: where, how sure, and what to distrust."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from nlosloc.comparisons.checks.sensor_check import SensorCheck, Suspect
from nlosloc.comparisons.report.findings import Findings, apart
from nlosloc.formats.geo.geodesy import on_earth
from nlosloc.models.fix import PROPAGATION, Estimate
from nlosloc.models.observations import Event
from nlosloc.models.walls import ANY_WALL

_LEADS = {
    "ok": "The emitter is near {}.",
    "ambiguous": "The emitter may be in one of several separate places. The likeliest is near {}.",
    "weak": "The emitter is only loosely placed, around {}.",
    "inconsistent": "The measurements contradict each other. Do not rely on the best fit, {}.",
    "not-converged": "The method did not settle. Do not rely on where it stopped, {}.",
}
_NAMES_LISTED = 8
_FIRM_ODDS = 30.0
_NOISIER = 1.5


def headline(findings: Findings) -> str:
    suspects = [suspect.sensor for suspect in findings.check.suspects] if findings.check else []
    return f"Event {findings.fix.event}: {findings.fix.status}" + (f"; check {_listed(suspects)}" if suspects else "")


def where(findings: Findings) -> str:
    fix = findings.starred
    if fix.x_m is None:
        return "There is no position for this event."
    return " ".join([_LEADS[fix.status].format(place(fix, decimals(findings))), *_height_and_curve(findings)])


def _height_and_curve(findings: Findings) -> Iterator[str]:
    fix = findings.fix
    if fix.z_m is not None and fix.z_sigma_m:
        yield f"Its height is about {fix.z_m:.{decimals(findings)}f} m, give or take {rounded(fix.z_sigma_m)} m."
    if fix.propagation:
        yield f"The Earth's curve is allowed for: the paths are {PROPAGATION[fix.propagation]}."


def how_sure(findings: Findings) -> str | None:
    fix = findings.starred
    if fix.x_m is None or fix.status in ("inconsistent", "not-converged"):
        return None
    proviso, noise = "This holds if the noise and the walls are as stated.", fix.diagnostics.get("noise_scale")
    if noise:
        seen = f", and the noise seems {rounded(noise)} times what is stated" if noise >= _NOISIER else ""
        proviso = f"This allows for noise and walls that are somewhat worse than stated{seen}."
    if fix.region and fix.draws:
        return (
            f"With {100 * fix.region.level:g}% probability it lies in the region outlined on the map, which covers "
            f"{rounded(fix.region.area_m2)} m². With the same probability it is within {rounded(_radius(fix))} m "
            f"of the fix. {proviso}"
        )
    if fix.cov_m2 is None:
        return f"The method {fix.method} does not say how sure it is."
    return f"By a linear approximation, the typical error is {rounded(math.sqrt(fix.cov_m2.trace()))} m. {proviso}"


def doubts(findings: Findings) -> list[str]:
    fix, check, sampled = findings.fix, findings.check, findings.sampled
    found = [fix.message] if fix.message else []
    if check and sampled:
        found += [_accusation(findings.event, suspect) for suspect in check.suspects]
        found += [*_without_suspects(findings, check), *_strays(check), *_reliance(check)]
        gap = apart(fix, check.with_all)
        if gap and gap > _radius(check.with_all) + _radius(fix):
            found.append(
                f"The method posterior, which allows for shared walls and stray paths, puts the emitter "
                f"{rounded(gap)} m away, at {place(on_earth(check.with_all, fix.frame), decimals(findings))}."
            )
    return [*found, *findings.assumptions]


def blind_spots(findings: Findings) -> str | None:
    """What a clean sensor check does not rule out."""
    rows = findings.event.measurements
    loose = [row.sensor for row in rows if row.path is None or (row.path == "bounce" and row.walls == ANY_WALL)]
    loose = list(dict.fromkeys(loose))
    if not findings.check or not loose:
        return None
    names = _listed(loose) if len(loose) < len(findings.event.sensors) else "any sensor"
    return (
        f"A bad compass or clock can pass for one more reflection at {names}. "
        "Filling in path and walls_deg sharpens the sensor check."
    )


def _accusation(event: Event, suspect: Suspect) -> str:
    faults = []
    if suspect.turned_deg is not None:
        side = "anticlockwise" if suspect.turned_deg > 0 else "clockwise"
        faults.append(f"its angle reads about {rounded(abs(suspect.turned_deg))}° too far {side}")
    if suspect.late_m is not None:
        faults.append(
            f"its time reads about {rounded(abs(suspect.late_m))} m {'late' if suspect.late_m > 0 else 'early'}"
        )
    instrument = {"angle": "compass", "time": "clock"}.get(suspect.part, "compass and clock")
    text = f"Sensor {suspect.sensor} disagrees with the others. "
    if suspect.odds < _FIRM_ODDS:
        text = (
            f"Sensor {suspect.sensor} may be at fault. The odds are only {rounded(suspect.odds)} to 1, which noise "
            "alone gives now and then, so see whether other events agree. "
        )
    text += f"It seems that {', or that '.join(faults)}. " if faults else ""
    text += f"Check its {instrument}, and its row in the file."
    if event.measurements[event.labels.index(suspect.sensor)].path is None and (suspect.late_m or 0) >= 0:
        text += " A path of several bounces can look the same."
    return text + (f" The fault could instead be in {_listed(suspect.rivals, 'or')}." if suspect.rivals else "")


def _without_suspects(findings: Findings, check: SensorCheck) -> Iterator[str]:
    rest, names = check.without_suspects, _listed([suspect.sensor for suspect in check.suspects])
    if rest and (gap := apart(check.with_all, rest)) is not None:
        there = place(on_earth(rest, findings.event.frame), decimals(findings))
        yield f"Without {names}, the fix by posterior moves {rounded(gap)} m, to {there}, with status {rest.status}."


def _strays(check: SensorCheck) -> Iterator[str]:
    suspects = {suspect.sensor for suspect in check.suspects}
    astray = [path.sensor for path in check.with_all.sensors if path.p_stray > 0.5 and not path.buildings]
    if names := [name for name in astray if name not in suspects]:
        yield (
            f"Neither a direct path nor one bounce is likely for {_listed(names)}. "
            "The cause may be more bounces, a wall that is not listed, or a bad compass or clock."
        )


def _reliance(check: SensorCheck) -> Iterator[str]:
    suspects, radius = {suspect.sensor for suspect in check.suspects}, _radius(check.with_all)
    moves = {name: move for name, move in check.moves_m.items() if name not in suspects}
    if needed := [name for name, move in moves.items() if move is None]:
        yield f"There is no fix without {_listed(needed, 'or')}, so nothing can check what they measured."
    far = {name: math.hypot(*move) for name, move in moves.items() if move and math.hypot(*move) > 2 * radius}
    if far:
        each = [f"{rounded(far[name])} m without {name}" for name in sorted(far, key=lambda name: -far[name])]
        yield f"The fix leans on single sensors: it moves {_listed(each)}."


def _radius(fix: Estimate) -> float:
    """The circle about the fix that holds the region's probability, or 90% for a method without draws."""
    if fix.draws is None or fix.region is None:
        return fix.cep90_m or 0.0
    distances = np.hypot(fix.draws.posterior["x_m"] - (fix.x_m or 0.0), fix.draws.posterior["y_m"] - (fix.y_m or 0.0))
    return float(np.quantile(distances, fix.region.level))


def decimals(findings: Findings) -> int:
    """Enough for two digits of the fix's uncertainty."""
    radius = _radius(findings.sampled or findings.fix)
    return int(np.clip(1 - math.floor(math.log10(radius)), 1, 6)) if radius > 0 else 2


def place(fix: Estimate, digits: int) -> str:
    metres = f"x = {fix.x_m:.{digits}f} m, y = {fix.y_m:.{digits}f} m"
    if fix.frame is None:
        return metres
    degrees = f"latitude {fix.lat:.{digits + 5}f}°, longitude {fix.lon:.{digits + 5}f}°"
    return f"{metres} ({degrees})" if fix.frame.on_grid else degrees


def rounded(value: float) -> str:
    """To two digits, with no exponent."""
    value = float(f"{value:.2g}")
    return f"{value:,.{max(0, 1 - math.floor(math.log10(abs(value)))) if value else 0}f}"


def _listed(names: Sequence[str], word: str = "and") -> str:
    if len(names) > _NAMES_LISTED:
        names = [*names[: _NAMES_LISTED - 1], f"{len(names) - _NAMES_LISTED + 1} more"]
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)
