"""The page's tables, as text."""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.comparisons.checks.predictive import deviations
from nlosloc.comparisons.checks.sensor_check import Trial, misfits
from nlosloc.comparisons.report.findings import Findings, apart
from nlosloc.comparisons.report.words import decimals, place, rounded
from nlosloc.formats.geo.geodesy import on_earth
from nlosloc.inference.arviz_bridge import summary
from nlosloc.inference.residuals import measured, residuals
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import MOST_SENSORS
from nlosloc.models.readings import QUANTITIES

_NONE = "–"
_CHAIN_COLUMNS = {
    "r_hat": ("R-hat", ".3f"),
    "ess_bulk": ("bulk ESS", ".0f"),
    "ess_tail": ("tail ESS", ".0f"),
    "mcse_mean": ("MCSE of the mean", ".2g"),
}


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    marked: frozenset[str] = frozenset()
    """The first cells of the rows to distrust."""


def methods(findings: Findings) -> Table:
    def row(fix: Estimate) -> list[str]:
        gap = None if fix is findings.starred else apart(findings.starred, fix)
        there = _NONE if fix.x_m is None else place(fix, decimals(findings))
        return [fix.method, there, _NONE if gap is None else rounded(gap), fix.status, fix.message or ""]

    rows = [row(fix) for fix in (findings.fix, *findings.others.values())]
    return Table(["method", "position", "from the fix (m)", "status", "why"], rows)


def modes(findings: Findings) -> Table | None:
    fix = findings.fix
    places = [on_earth(Estimate("ok", None, mode.x_m, mode.y_m), fix.frame) for mode in fix.modes]
    rows = [
        [str(k + 1), place(places[k], decimals(findings)), f"{mode.probability:.0%}"]
        for k, mode in enumerate(fix.modes)
        if mode.probability >= 0.01
    ]
    return Table(["candidate", "position", "probability"], rows) if len(rows) > 1 else None


def sensors(findings: Findings, fix: Estimate) -> Table:
    """A row for each path, up to `MOST_SENSORS`."""
    assert fix.draws is not None
    event, check, rows = findings.event, findings.check, []
    errors, seen, sigmas = residuals(event, fix.draws), measured(event), deviations(event, "posterior")
    suspect = misfits(check) if check else {}
    shown = [
        (k, f"{each.title} residual ({each.symbol})", each.scale)
        for k, each in enumerate(QUANTITIES)
        if np.isfinite(seen[k]).any()
    ]
    paths = zip(event.labels[:MOST_SENSORS], event.measurements, fix.paths_of(event), strict=False)
    for i, (label, row, path) in enumerate(paths):
        bounced, used = path.likeliest == "one bounce", row.heard and path.likeliest
        own = suspect[i][:, None] if i in suspect else errors[..., i]
        move = check.moves_m[label] if check else None
        rows.append(
            [
                label,
                used or ("not used" if row.heard else "not heard"),
                *(f"{chance:.0%}" if used else _NONE for chance in (path.p_direct, path.p_bounce, path.p_stray)),
                f"{round(path.wall_deg) % 180}°" if bounced and path.wall_deg is not None else _NONE,
                (", ".join(path.shares_wall_with) if bounced else "") or _NONE,
                *([", ".join(path.buildings) or _NONE] if fix.uses_map else []),
                *(_residual(unit * own[k], unit * sigmas[k][i]) for k, _, unit in shown),
                _odds(check.trials[i]) if check else _NONE,
                rounded(math.hypot(*move)) if move else "no fix" if check else _NONE,
            ]
        )
    headings = ["sensor", "likeliest path", "direct", "one bounce", "stray", "wall", "same wall as"]
    headings += ["buildings"] if fix.uses_map else []
    headings += [*(heading for _, heading, _ in shown), "odds of a fault", "move without it (m)"]
    return Table(headings, rows, frozenset(suspect.sensor for suspect in (check.suspects if check else ())))


def _odds(trial: Trial) -> str:
    if not (trial.odds or len(trial.angle.errors) or len(trial.time.errors)):
        return _NONE
    return "over 10,000" if trial.odds > 1e4 else "under 0.01" if trial.odds < 0.01 else rounded(trial.odds)


def _residual(errors: Floats, sigma: float) -> str:
    known = errors[np.isfinite(errors)]
    if 2 * len(known) < errors.size or not sigma:
        return _NONE
    median = float(np.median(known))
    return f"{median:+z.{max(0, 1 - math.floor(math.log10(sigma)))}f} ({abs(median) / sigma:.1f}σ)"


def posterior(findings: Findings, fix: Estimate) -> Table:
    assert fix.draws is not None
    assert fix.region is not None
    columns = {name: (name, f".{decimals(findings) + 1}f") for name in ("mean", "sd", "low", "high")}
    columns |= {end: (f"{100 * fix.region.level:g}% HDI, {end}", columns[end][1]) for end in ("low", "high")}
    columns |= _CHAIN_COLUMNS if findings.has_chains else {}
    varying = {name: values for name, values in fix.draws.posterior.items() if name != "clock_m" or values.any()}
    rows = [
        [name, *(format(values[column], form) for column, (_, form) in columns.items())]
        for name, values in summary(varying, fix.region.level, findings.has_chains).items()
    ]
    return Table(["variable", *(heading for heading, _ in columns.values())], rows)
