"""Fixes as JSON Lines, CSV and a table for people."""

import csv
import json
import math
import pathlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, TextIO

import numpy as np

from nlosloc.models.fix import Estimate, Mode, Path, Reason, Region, SensorPath
from nlosloc.models.reasons import reason

CSV_COLUMNS = (
    *("event", "method", "status", "x_m", "y_m", "lat", "lon", "cov_xx_m2", "cov_xy_m2", "cov_yy_m2"),
    *("region_level", "region_area_m2", "origin_lat", "origin_lon", "message"),
    *("z_m", "z_sigma_m", "cep50_m", "cep90_m", "propagation"),
    *("time_s", "time_utc", "emitter", "velocity_x_m_s", "velocity_y_m_s", "dropped", "reasons", "members"),
)
STATUS_COLOURS = {
    **{"ok": "#009E73", "ambiguous": "#CC79A7", "weak": "#E69F00"},
    **{"inconsistent": "#D55E00", "not-converged": "#56B4E9", "invalid": "#000000"},
}


def to_record(fix: Estimate, with_grounds: bool = False) -> dict[str, Any]:
    """Plain lists, numbers and text, with null for what is not finite. `from_record` needs the grounds."""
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
        "reasons": list(fix.reasons),
        **({"grounds": fix.grounds} if with_grounds else {}),
        "x_m": fix.x_m,
        "y_m": fix.y_m,
        **_when_known(fix),
        **({"members": [asdict(member) for member in fix.members]} if fix.members else {}),
        **_on_earth(fix),
        "cov_m2": None if fix.cov_m2 is None else fix.cov_m2.tolist(),
        "cep50_m": fix.cep50_m,
        "cep90_m": fix.cep90_m,
        "region": region,
        "modes": [asdict(mode) for mode in fix.modes],
        "sensors": [_path(path) for path in fix.sensors],
        "diagnostics": {name: value if math.isfinite(value) else None for name, value in fix.diagnostics.items()},
    }


def _when_known(fix: Estimate) -> dict[str, Any]:
    """What only some fixes have. Those of a track always have a time, an emitter and a velocity, if only null."""
    values = {name: getattr(fix, name) for name in ("z_m", "z_sigma_m", "propagation", "time_s", "time_utc", "emitter")}
    values |= {"velocity_m_s": fix.velocity_m_s and list(fix.velocity_m_s), "dropped": list(fix.dropped) or None}
    always = ("emitter", "velocity_m_s", "time_utc" if fix.time_utc else "time_s") if fix.tracked else ()
    return {key: value for key, value in values.items() if value is not None or key in always}


def flat_values(fix: Estimate) -> dict[str, Any]:
    """What CSV and GeoJSON both say of a fix, with no lists. A member is its name or row, and its probability."""
    values = {"method": fix.method, "message": fix.message, "reasons": " ".join(fix.reasons), "rms_m": _rms_m(fix)}
    values |= {"cep50_m": fix.cep50_m, "cep90_m": fix.cep90_m, **_when_known(fix)}
    values.pop("velocity_m_s", None)
    values |= dict(zip(("velocity_x_m_s", "velocity_y_m_s"), fix.velocity_m_s or (), strict=False))
    members = [f"{each.event if each.row is None else each.row}:{each.probability:.2f}" for each in fix.members]
    return values | {key: " ".join(words) for key, words in (("dropped", fix.dropped), ("members", members)) if words}


def _path(path: Path) -> dict[str, Any]:
    values = ((field.name, getattr(path, field.name)) for field in fields(path))
    record = {key: list(value) if isinstance(value, tuple) else value for key, value in values}
    several, via = record.pop("paths", None), record.pop("via_m")
    if path.p_mapped is None:
        del record["p_mapped"], record["buildings"]
    else:
        record["via_m"] = list(map(list, via))
    return record | ({"paths": list(map(_path, several))} if several else {})


def from_record(record: Mapping[str, Any]) -> Estimate:
    """What a method found, from `to_record`. What the event's table says, such as its frame and time, is left out."""
    region, covariance = record["region"], record["cov_m2"]
    polygons = region and tuple(tuple(map(np.array, polygon)) for polygon in region["polygons"])
    plain: dict[str, Any] = {key: record.get(key) for key in ("lat", "lon", "z_m", "z_sigma_m", "propagation")}
    # Version 1 of a .resume file has only the message.
    unrecorded = [reason("unrecorded", message=record["message"])] if record["message"] else []
    return Estimate(
        **plain,
        **{key: record[key] for key in ("event", "method", "status", "message", "x_m", "y_m")},
        cov_m2=None if covariance is None else np.array(covariance),
        region=region and Region(region["level"], polygons, region["area_m2"]),
        modes=tuple(Mode(**mode) for mode in record["modes"]),
        sensors=tuple(
            SensorPath(**_path_fields(entry), paths=tuple(Path(**_path_fields(one)) for one in entry.get("paths", ())))
            for entry in record["sensors"]
        ),
        diagnostics={name: math.nan if value is None else value for name, value in record["diagnostics"].items()},
        radii=None if record["cep50_m"] is None else (record["cep50_m"], record["cep90_m"]),
        grounds=tuple(map(Reason._make, record.get("grounds", unrecorded))),
    )


def _path_fields(record: Mapping[str, Any]) -> dict[str, Any]:
    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return {key: frozen(value) for key, value in record.items() if key != "paths"}


def _on_earth(fix: Estimate) -> dict[str, Any]:
    if fix.frame is None:
        return {}
    if fix.frame.on_grid:
        return {"lat": fix.lat, "lon": fix.lon, "crs": fix.frame.crs}
    lat, lon = _origin(fix)
    return {"lat": fix.lat, "lon": fix.lon, "origin": None if lat is None else {"lat": lat, "lon": lon}}


def _origin(fix: Estimate) -> tuple[float | None, float | None]:
    frame = fix.frame
    return (None, None) if frame is None or frame.on_grid or math.isnan(frame.lat) else (frame.lat, frame.lon)


def _rms_m(fix: Estimate) -> float | None:
    """The root-mean-square distance that the covariance gives."""
    return None if fix.cov_m2 is None else math.sqrt(fix.cov_m2.trace())


def write_jsonl(fixes: Iterable[Estimate], stream: TextIO) -> None:
    for fix in fixes:
        print(json.dumps(to_record(fix), allow_nan=False), file=stream, flush=True)


def write_rows(
    rows: Sequence[Mapping[str, Any]], path: pathlib.Path, columns: Sequence[str] = (), digits: int = 6
) -> None:
    """Any table as CSV. By default its columns are every key, in the order first met."""

    def cell(value: Any) -> Any:
        return f"{value:.{digits}g}" if isinstance(value, float) else _inert(value, False)

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns or list({key: 0 for row in rows for key in row}), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: cell(value) for key, value in row.items()} for row in rows)


def write_csv(fixes: Iterable[Estimate], stream: TextIO) -> None:
    writer = csv.DictWriter(stream, CSV_COLUMNS, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for fix in fixes:
        row = {name: getattr(fix, name) for name in ("event", "status", "x_m", "y_m", "lat", "lon")} | flat_values(fix)
        row["origin_lat"], row["origin_lon"] = _origin(fix)
        if fix.cov_m2 is not None:
            (row["cov_xx_m2"], row["cov_xy_m2"]), (_, row["cov_yy_m2"]) = fix.cov_m2.tolist()
        if fix.region:
            row["region_level"], row["region_area_m2"] = fix.region.level, fix.region.area_m2
        writer.writerow({key: _inert(value, stream.isatty()) for key, value in row.items()})
        stream.flush()


def _inert(value: Any, on_terminal: bool) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(value, str):
        return value
    # A bare carriage return would start a row of its own.
    text = printable(value) if on_terminal else value.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_table(fixes: Iterable[Estimate], stream: TextIO) -> None:
    """Fixed widths, so that each line can go out as soon as its event is done."""
    decimals: dict[str, int] = {}
    for fix in fixes:
        if not decimals:
            decimals = {"x_m": 3, "y_m": 3} if fix.frame is None or fix.frame.crs else {}
            decimals |= {"lat": 7, "lon": 7} if fix.frame else {}
            decimals |= {} if fix.z_m is None else {"z_m": 3}
            more = ["speed_m_s"] * fix.tracked + ["emitter"] * (fix.emitter is not None)
            _table_line("event", "status", [*decimals, "rms_m", *more], "message", stream)
        values = [*((getattr(fix, name), places) for name, places in decimals.items()), (_rms_m(fix), 3)]
        numbers = ["-" if value is None else f"{value:.{places}f}" for value, places in values]
        speed = f"{math.hypot(*fix.velocity_m_s):.2f}" if fix.velocity_m_s else "-"
        numbers += [speed if name == "speed_m_s" else printable(fix.emitter or "-") for name in more]
        _table_line(printable(fix.event), fix.status, numbers, printable(fix.message or ""), stream)


def _table_line(event: str, status: str, numbers: list[str], message: str, stream: TextIO) -> None:
    aligned = " ".join(f"{number:>12}" for number in numbers)
    print(f"{event:<12} {status:<13} {aligned}  {message}".rstrip(), file=stream, flush=True)


def printable(text: str) -> str:
    """With control characters spelled out, so that text from a file cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


WRITERS: dict[str, Callable[[Iterable[Estimate], TextIO], None]] = {
    "table": write_table,
    "jsonl": write_jsonl,
    "csv": write_csv,
}
