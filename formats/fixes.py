"""Fixes as JSON Lines, CSV and a table for people."""

import csv
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any, TextIO

from nlosloc.models.fix import Estimate

CSV_COLUMNS = (
    *("event", "method", "status", "x_m", "y_m", "cov_xx_m2", "cov_xy_m2", "cov_yy_m2"),
    *("region_level", "region_area_m2", "message"),
)


def to_record(fix: Estimate) -> dict[str, Any]:
    """Plain lists, numbers and text, with null for what is not finite."""
    region = fix.region and {
        "level": fix.region.level,
        "area_m2": fix.region.area_m2,
        "polygons": [[ring.tolist() for ring in polygon] for polygon in fix.region.polygons],
    }
    return {
        "event": fix.event,
        "method": fix.method,
        "status": fix.status,
        "message": fix.message,
        "x_m": fix.x_m,
        "y_m": fix.y_m,
        **_on_earth(fix),
        "cov_m2": None if fix.cov_m2 is None else fix.cov_m2.tolist(),
        "region": region,
        "modes": [asdict(mode) for mode in fix.modes],
        "sensors": [
            {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(path).items()}
            for path in fix.sensors
        ],
        "diagnostics": {name: value if math.isfinite(value) else None for name, value in fix.diagnostics.items()},
    }


def _on_earth(fix: Estimate) -> dict[str, Any]:
    if fix.frame is None:
        return {}
    metres = {"crs": fix.frame.crs} if fix.frame.on_grid else {"origin": {"lat": fix.frame.lat, "lon": fix.frame.lon}}
    return {"lat": fix.lat, "lon": fix.lon, **metres}


def write_jsonl(fixes: Iterable[Estimate], stream: TextIO) -> None:
    for fix in fixes:
        print(json.dumps(to_record(fix), allow_nan=False), file=stream, flush=True)


def write_csv(fixes: Iterable[Estimate], stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(CSV_COLUMNS)
    for fix in fixes:
        covariance = [None] * 3 if fix.cov_m2 is None else fix.cov_m2.ravel()[[0, 1, 3]].tolist()
        region = [fix.region.level, fix.region.area_m2] if fix.region else [None] * 2
        event, message = _inert(fix.event), _inert(fix.message or "")
        writer.writerow([event, fix.method, fix.status, fix.x_m, fix.y_m, *covariance, *region, message])
        stream.flush()


def _inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@")) else text


def write_table(fixes: Iterable[Estimate], stream: TextIO) -> None:
    """Fixed widths, so that each line can go out as soon as its event is done."""
    layout = "{:<12} {:<13} {:>13} {:>13} {:>9}  {}"
    print(layout.format("event", "status", "x_m", "y_m", "rms_m", "message").rstrip(), file=stream)
    for fix in fixes:
        position = ["-" if value is None else f"{value:.3f}" for value in (fix.x_m, fix.y_m)]
        spread = "-" if fix.cov_m2 is None else f"{math.sqrt(fix.cov_m2.trace()):.3f}"
        line = layout.format(printable(fix.event), fix.status, *position, spread, printable(fix.message or ""))
        print(line.rstrip(), file=stream, flush=True)


def printable(text: str) -> str:
    """With control characters spelled out, so that text from a file cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


WRITERS: dict[str, Callable[[Iterable[Estimate], TextIO], None]] = {
    "table": write_table,
    "jsonl": write_jsonl,
    "csv": write_csv,
}
