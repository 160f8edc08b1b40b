"""A calibration into a site file, with all else that the file holds, comments too."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import tomlkit

from nlosloc.formats.fields import toml_text
from nlosloc.formats.site_file import COORDINATES, EPOCH, LEARNT, MAP_SHIFT, OFFSETS, VERSION, WANDER, read_site
from nlosloc.models.site.corrections import Corrections, NoiseCorrection, Offset, Sensor
from nlosloc.models.site.unknowns import Channel
from nlosloc.models.site.walls import SiteWalls

_TERMS = {"aoa": ("aoa",), "arrival": ("arrival", "drift"), "range": ("range",)}


def site_text(learnt: Corrections, heard: Collection[Channel], base: Path | None, folder: Path) -> str:
    """`base` is the file to build on, and `folder` where the result will be. What was not `heard` stays as it is."""
    document: Any = tomlkit.parse(toml_text(base) if base else "")
    document["version"] = VERSION
    if base and base.parent.resolve() != folder.resolve():
        for section, file in {"map": (old := read_site(base)).map, "walls": old.walls_file}.items():
            if file:
                document[section]["file"] = str(file.resolve())
    late = _kept_origin(learnt, base)
    for name in [None, *sorted({name for name, _ in heard if name is not None})]:
        kinds = [kind for kind in LEARNT if any(own == kind and name in (None, sensor) for sensor, own in heard)]
        sensor = learnt.others if name is None else learnt.sensors.get(name, Sensor())
        holder = document if name is None else document.setdefault("sensors", tomlkit.table(is_super_table=True))
        _update(holder, name or "defaults", _values(sensor, learnt.others if name else None, kinds, late))
    stretch = _rounded(learnt.stretch, 1.0) if learnt.stretch != Offset() else (None, None)
    speed = learnt.wave_speed if any(kind == "arrival" for _, kind in heard) else None
    _update(document, "lengths", {"stretch": stretch[0], "stretch_sigma": stretch[1], "wave_speed_m_s": speed})
    _update(document, "priors", {"shared_error": None} | {name: _short(each) for name, each in learnt.priors.items()})
    document.pop("doubt", None)
    doubt: dict[str, Any] = {"shared_error_m": _short(learnt.shared_error)} if learnt.shared_error else {}
    for (name, term), loadings in learnt.loadings.items():
        table = doubt if name is None else doubt.setdefault("sensors", {}).setdefault(name, {})
        table[term if name is None else OFFSETS[term][0]] = [round(each, 5) for each in loadings]
    if doubt:
        document["doubt"] = doubt
    return str(tomlkit.dumps(document))


def naming_walls(text: str, walls: SiteWalls, file: str) -> str:
    """A site file's text, with these in place of any walls that it had."""
    document: Any = tomlkit.parse(text)
    document.pop("walls", None)
    own = {"file": file, "coordinates": COORDINATES[walls.in_degrees]} if walls else {}
    shift = dict(zip(MAP_SHIFT, walls.map_shift_m, strict=True)) if any(walls.map_shift_m) else {}
    _update(document, "walls", {**own, "map_checksum": walls.map_checksum, **shift} if walls.are_any else {})
    return str(tomlkit.dumps(document))


def _update(holder: Any, name: str, values: dict[str, Any]) -> None:
    """None clears a key."""
    if name in holder or any(value is not None for value in values.values()):
        table = holder.setdefault(name, tomlkit.table())
        for key, value in values.items():
            if value is not None:
                table[key] = value
            elif key in table:
                del table[key]


def _short(value: float) -> float:
    return float(f"{value:.4g}")


def _rounded(offset: Offset, unit: float) -> tuple[float, float]:
    digits = max(4, 3 - math.floor(math.log10(offset.sigma / unit or 1)))
    return round(offset.value / unit, digits), _short(offset.sigma / unit)


def _values(sensor: Sensor, usual: Sensor | None, kinds: list[str], late: float) -> dict[str, Any]:
    """`usual` is what it would otherwise take from the defaults, and None for those themselves."""
    values: dict[str, Any] = {}
    for term in [*(term for kind in kinds for term in _TERMS[kind]), *("east", "north") * bool(usual)]:
        (key, of_doubt, unit), offset = OFFSETS[term], getattr(sensor, term)
        if usual and term == "arrival":
            offset = offset._replace(value=offset.value + late)
        stated = offset != Offset() or (usual and term in LEARNT)
        values |= dict(zip((key, of_doubt), _rounded(offset, unit) if stated else (None, None), strict=True))
    for kind in kinds:
        keys, noise = LEARNT[kind], getattr(sensor, f"{kind}_noise")
        overrules = usual and getattr(usual, f"{kind}_noise") != NoiseCorrection()
        values[keys.sigma] = noise.sigma and _short(noise.sigma / keys.unit)
        values[keys.factor] = _short(noise.factor) if not noise.sigma and (noise.factor != 1 or overrules) else None
    if "arrival" in kinds:
        times, wander, sigma = sensor.wander
        listed = [list(times), [round(each, 4) for each in wander], _short(sigma)] if times else [None] * 3
        values |= {EPOCH: sensor.epoch if sensor.drift != Offset() else None, **dict(zip(WANDER, listed, strict=True))}
    return values


def _kept_origin(learnt: Corrections, base: Path | None) -> float:
    """Clocks' offsets have no origin of their own. If the file has others that were not heard, theirs is kept."""
    old = {name: sensor.arrival for name, sensor in read_site(base).corrections().sensors.items()} if base else {}
    new = {name: sensor.arrival for name, sensor in learnt.sensors.items()}
    listed = {name for name, offset in old.items() if offset != Offset()}
    shifts = sorted(old[name].value - new[name].value for name in listed & new.keys())
    return shifts[len(shifts) // 2] if shifts and listed - new.keys() else 0.0
