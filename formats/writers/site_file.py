"""A calibration into a site file, with all else that the file holds, comments too."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from nlosloc.formats.fields import toml_text
from nlosloc.formats.site_file import LEARNT, VERSION, read_site
from nlosloc.models.site import Noise, Offset

Learnt = Mapping[tuple[str | None, str], tuple[Offset | None, Noise | None]]
"""For a sensor and a kind of reading. No sensor stands for the defaults. None leaves an offset, and clears a noise."""


def site_text(learnt: Learnt, base: Path | None, folder: Path) -> str:
    """`base` is the file to build on, and `folder` where the result will be."""
    document: Any = tomlkit.parse(toml_text(base) if base else "")
    document["version"] = VERSION
    if base and (city := read_site(base).map) and base.parent.resolve() != folder.resolve():
        document["map"]["file"] = str(city.resolve())
    late = _kept_origin(learnt, base)
    for (name, kind), (offset, noise) in sorted(learnt.items(), key=lambda item: item[0][0] is not None):
        keys, values = LEARNT[kind], dict[str, float]()
        if offset:
            value = offset.value + late * (kind == "arrival")
            values |= {keys.offset: round(value / keys.unit, 4), keys.doubt: float(f"{offset.sigma / keys.unit:.3g}")}
        if noise and noise.sigma:
            values[keys.sigma] = float(f"{noise.sigma / keys.unit:.3g}")
        elif noise:
            values[keys.factor] = float(f"{noise.factor:.3g}")
        elif name is not None and (learnt.get((None, kind), (None, None))[1]):
            values[keys.factor] = 1.0  # Or it would take the default's.
        holder = document if name is None else document.setdefault("sensors", tomlkit.table(is_super_table=True))
        if values or (name or "defaults") in holder:
            table = holder.setdefault(name or "defaults", tomlkit.table())
            for key in {keys.sigma, keys.factor} & table.keys() - values.keys():
                del table[key]
            table.update(values)
    return str(tomlkit.dumps(document))


def _kept_origin(learnt: Learnt, base: Path | None) -> float:
    """Clocks' offsets have no origin of their own. If the file has others that were not heard, theirs is kept."""
    old = {name: sensor.arrival for name, sensor in read_site(base).corrections().sensors.items()} if base else {}
    new = {name: offset for (name, kind), (offset, _) in learnt.items() if kind == "arrival" and offset}
    listed = {name for name, offset in old.items() if offset != Offset()}
    shifts = sorted(old[name].value - new[name].value for name in listed & new.keys() if name)
    return shifts[len(shifts) // 2] if shifts and listed - new.keys() else 0.0
