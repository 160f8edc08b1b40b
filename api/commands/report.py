"""`nlosloc report`."""

import contextlib
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from nlosloc.commands.options import Source
from nlosloc.commands.reading import Reading
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Solving
from nlosloc.inference.progress import with_progress
from nlosloc.models.errors import InputError, InputWarning, listed

if TYPE_CHECKING:
    from nlosloc.comparisons.report.findings import Findings
    from nlosloc.inference.settings import Settings
    from nlosloc.models.observations import Event

_WITH_DRAWS = ("posterior", "quadrature", "nuts")
_BESIDE = ("posterior", "line-of-sight", "em", "tdoa-only")


def report(
    file: Source,
    output: Annotated[Path, Option(metavar="FILE", help="The HTML page to write.")],
    solving: Solving,
    siting: Siting,
    reading: Reading,
    event: Annotated[str | None, Option(metavar="ID", help="Which event. By default the first.")] = None,
    netcdf: Annotated[Path | None, Option(metavar="FILE", help="Also save the draws, for ArviZ.")] = None,
) -> None:
    """Write a page on one event: where, how sure, and which sensor to distrust.

    The page is one file, and needs no network. Exits with 1 if the event has no position, and with 2 if the call or
    the file is unusable.
    """
    from nlosloc.formats.writers.output import check_distinct, replacing

    settings = solving.settings()
    if netcdf and solving.method not in _WITH_DRAWS:
        raise InputError(
            f"--netcdf saves draws, and {solving.method} gives a point. Use --method posterior or nuts, or quadrature."
        )
    around, table = siting.read(), None if file == "-" else Path(file)
    check_distinct(input=table, sensors=reading.sensors, **siting.files(around), output=output, netcdf=netcdf)
    chosen, assumptions = _read(file, reading, event)
    chosen, settings = around.placed(chosen, settings)
    # Both files are opened first, so that a bad name does not show only after minutes of NUTS.
    with contextlib.suppress(_NoDraws), replacing(netcdf) if netcdf else contextlib.nullcontext() as store:
        with replacing(output) as page:
            findings = replace(_investigate(chosen, solving.method, settings), assumptions=assumptions)
            from nlosloc.comparisons.report.page import render

            source = "standard input" if file == "-" else Path(file).name
            page.write_text(render(findings, source, settings.seed), encoding="utf-8")
        if not findings.fix.draws:
            raise _NoDraws
        if store:
            _save_draws(findings, store, f"{output} is written, but not {netcdf}")
    _tell(findings, netcdf)
    raise typer.Exit(int(findings.fix.x_m is None))


def _save_draws(findings: "Findings", path: Path, loss: str) -> None:
    from nlosloc.comparisons.inference_data import inference_data
    from nlosloc.inference.arviz_bridge import save_netcdf

    data = inference_data(findings.event, findings.fix)
    try:
        save_netcdf(data, path)
    except Exception as error:  # The libraries under it fail in many ways.
        raise InputError(f"{loss} ({error!r:.200}). Check the disk, and upgrade h5netcdf and xarray.") from None


class _NoDraws(Exception):
    """Leaves the NetCDF file as it was."""


def _read(file: str, reading: Reading, name: str | None) -> "tuple[Event, tuple[str, ...]]":
    """The event, and the reader's warnings: whoever is sent the page must see them too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        events = reading.events(file)
        event = events[_index(events.names, name)]
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    return event, tuple(str(warning.message) for warning in caught if warning.category is InputWarning)


def _index(names: Sequence[str], name: str | None) -> int:
    from nlosloc.formats.writers.fixes import printable

    if name is None:
        if len(names) > 1:
            note = f"This is the first of {len(names)} events, {names[0]}. Choose another with --event."
            print(printable(note), file=sys.stderr)
        return 0
    if name not in names:
        known = listed(names)
        raise InputError(f"--event {name}: the file has no such event. It has {known}.")
    return names.index(name)


def _investigate(event: "Event", method: str, settings: "Settings") -> "Findings":
    from nlosloc.comparisons.checks.sensor_check import check_sensors
    from nlosloc.comparisons.report.findings import Findings
    from nlosloc.library import locate_in_batch
    from nlosloc.models.observations import MOST_SENSORS

    fixes = {method: locate_in_batch(event, method, settings)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # Nobody asked for the baselines, or for what they leave out.
        fixes |= {
            name: locate_in_batch(event, name, replace(settings, start=None)) for name in _BESIDE if name != method
        }
    check = None
    if fixes["posterior"].draws and len(event.measurements) <= MOST_SENSORS:
        local = fixes["posterior"].settings.within(fixes["posterior"].area)
        check = check_sensors(event, local, lambda rows: with_progress(rows, len(rows), "Checking the sensors"))
    return Findings(event, fixes.pop(method), fixes, check)


def _tell(findings: "Findings", netcdf: Path | None) -> None:
    from nlosloc.comparisons.report import words
    from nlosloc.formats.writers.fixes import printable

    for line in filter(None, [words.where(findings), words.how_sure(findings), *words.doubts(findings)]):
        if line not in findings.assumptions:
            print(printable(line))
    if netcdf and not findings.fix.draws:
        print(f"{netcdf} was not written, since there are no draws.", file=sys.stderr)
