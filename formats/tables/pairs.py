"""Time differences that each name their own reference, as arrivals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from nlosloc.formats.tables.rows import Notes, ParsedRow, default_time_sigma
from nlosloc.formats.tables.schema import Schema
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.geometry import Floats

MOST_CLOCKS, MOST_PAIRED = 12, 500
_LOOP_STEPS, _LOOP_WIDTH = 10, 3.0
"""Differences that do not add up round their loops are weighted down, from this many deviations on."""


def with_references(schema: Schema, rows: Sequence[ParsedRow], notes: Notes, dropped: list[str]) -> list[ParsedRow]:
    """One reference for all is simply marked. Otherwise each sensor gets the arrival that best fits its differences."""
    for row in rows:
        if schema.differences and row.against == row.measurement.sensor and row.time:
            raise UnusableEvent(
                f"{schema.place(row.number, 'time')}: {row.against!r} is its own reference, so its difference must "
                "be 0. Check both names."
            )
    named = {row.against for row in rows if row.against}
    if len(named) > 1 and schema.differences:
        if dropped:  # A difference against a row that was left out goes with it.
            present = {None, *(row.measurement.sensor for row in rows)}
            rows = [row if row.against in present else row._replace(time=None, clock_m=None) for row in rows]
        return _chained(schema, rows, notes)
    if len(named) != 1:  # Arrivals on a common clock need no reference.
        return list(rows)
    return [row._replace(marked=True) if row.measurement.sensor in named else row for row in rows]


def _chained(schema: Schema, rows: Sequence[ParsedRow], notes: Notes) -> list[ParsedRow]:
    pairs = [row for row in rows if row.time is not None and row.against != row.measurement.sensor]
    if unnamed := next((row for row in pairs if not row.against and row.time), None):
        raise UnusableEvent(f"{schema.place(unnamed.number)}: other rows name their references. Name this row's too.")
    pairs, firsts = [row for row in pairs if row.against], _first_rows(schema, rows)
    for row in pairs:
        if row.against not in firsts:
            raise UnusableEvent(
                f"{schema.place(row.number)}: the reference {row.against!r} has no position. Give it a row with an "
                "empty time, or list it in --sensors."
            )
    groups = _groups([(row.measurement.sensor, str(row.against)) for row in pairs])
    if len(groups) > MOST_CLOCKS or sum(map(len, groups)) > MOST_PAIRED:
        raise UnusableEvent(
            f"{schema.place(rows[0].number)}: the pairs join {sum(map(len, groups))} sensors in {len(groups)} separate "
            f"groups, and the limits are {MOST_PAIRED} and {MOST_CLOCKS}. Tell emissions apart in the column event."
        )
    timed = {}
    for clock, names in enumerate(groups):
        own = [row for row in pairs if row.against in names]
        sigmas = np.array([row.measurement.arrival_sigma or default_time_sigma(schema, notes) for row in own])
        for name, arrival, sigma in zip(names, *_arrivals(names, own, sigmas), strict=True):
            first = firsts[name]
            measurement = replace(first.measurement, arrival_sigma=float(sigma), clock=clock)
            # The time is not 0, since no arrival is exact.
            clock_m = Decimal.from_float(float(arrival) - first.delay_m)
            timed[first.number, name] = first._replace(measurement=measurement, time=Decimal(1), clock_m=clock_m)
    return _once_each(rows, timed)


def _first_rows(schema: Schema, rows: Sequence[ParsedRow]) -> dict[str, ParsedRow]:
    firsts: dict[str, ParsedRow] = {}
    for row in rows:
        first = firsts.setdefault(row.measurement.sensor, row).measurement
        if math.dist((first.x, first.y), (row.measurement.x, row.measurement.y)) > max(
            first.arrival_sigma, row.measurement.arrival_sigma, 0.01
        ):
            raise UnusableEvent(
                f"{schema.place(row.number)}: {first.sensor!r} is at two places, so a difference against it is "
                "unclear. Give each place a name of its own."
            )
    return firsts


def _once_each(rows: Sequence[ParsedRow], timed: dict[tuple[int, str], ParsedRow]) -> list[ParsedRow]:
    """A sensor's first row takes its arrival. Its others stay only if they measured something else."""
    kept, seen = [], set()
    for row in rows:
        own = row.measurement
        if (rest := (own.sensor, own.aoa, own.range)) not in seen:
            seen.add(rest)
            untimed = row._replace(measurement=replace(own, arrival_sigma=0.0), time=None, clock_m=None)
            kept.append(timed.pop((row.number, own.sensor), untimed))
    first = next((row for row in kept if row.time is not None and row.measurement.clock == 0), None)
    return [row._replace(marked=row is first) for row in kept]


def _groups(links: list[tuple[str, str]]) -> list[list[str]]:
    """The sensors that differences tie together, the largest group first."""
    import networkx as nx

    return sorted(map(sorted, nx.connected_components(nx.Graph(links))), key=lambda names: (-len(names), names))


def _arrivals(names: list[str], pairs: Sequence[ParsedRow], sigmas: Floats) -> tuple[Floats, Floats]:
    """By least squares, with a sigma for each.

    The fitted arrivals' errors are correlated. They are passed on as independent ones of the same variance, and of no
    less than if the noise had been on the arrivals themselves: a loop of those adds up exactly and proves nothing.
    """
    column = {name: k for k, name in enumerate(names)}
    ends = np.array([(column[row.measurement.sensor], column[str(row.against)]) for row in pairs])
    design = np.zeros((len(pairs), len(names)))
    np.put_along_axis(design, ends, np.array([1.0, -1.0]), axis=1)
    differences, weights = np.array([float(row.clock_m or 0) + row.delay_m for row in pairs]), sigmas**-2
    for _ in range(_LOOP_STEPS if len(pairs) >= len(names) else 1):
        covariance = np.linalg.pinv(design.T * weights @ design, hermitian=True, rcond=1e-12)
        arrivals = covariance @ (design.T @ (weights * differences))
        weights = 1 / np.maximum(sigmas, np.abs(differences - design @ arrivals) / _LOOP_WIDTH) ** 2
    least = np.where(design != 0, sigmas[:, None], np.inf).min(axis=0) ** 2 / 2
    return arrivals, np.sqrt(np.maximum(np.diag(covariance) * len(names) / (len(names) - 1), least))
