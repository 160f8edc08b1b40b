"""What a run was given, as digests. A `.resume` file holds them, and is taken up only if they have not changed."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from nlosloc.formats.tables.events import Events
from nlosloc.formats.tables.schema import Defaults, Schema
from nlosloc.models.site.corrections import Corrections, NoiseCorrection, Sensor
from nlosloc.siting import Surroundings

# Version 1 took in the flags' defaults, and the reprs of these classes as they then were.
_DEFAULTS_1 = {"--method": "posterior", "--level": 0.9, "--seed": 0, "--graph": "complete", "--gossip": "pairwise"}
_DEFAULTS_1 |= {"--chains": 4, "--draws": 300, "--ess": 400, "--walls": "any"}
_CLASSES_1: dict[type, str] = {
    Schema: "Layout source row_word width columns defaults usual_mark sensor_list unused ignored angle_sign "
    "angle_offset time_sign",
    Defaults: "Defaults aoa_sigma aoa_bound tdoa_sigma walls crs declination wave_speed range_sigma path "
    "emitter_height compass_sigma window column wide tick_rate wrap",
    Corrections: "Corrections sensors others",
    Sensor: "Sensor aoa arrival range aoa_noise arrival_noise range_noise",
    NoiseCorrection: "Noise sigma factor",
}


def fingerprint(flags: Mapping[str, object], events: Events, around: Surroundings, version: int) -> dict[str, str]:
    """As a file of this `version` has it. `flags` are those that are not at their defaults."""
    schema, site = events.schema, around.corrections
    if version == 1:
        given = {**_DEFAULTS_1, **flags, "the input": events.digest(_repr_1(schema))}
        texts = {"the site file": _repr_1(site)}
    else:
        titles = sorted([*((each.place, each.title) for each in schema.columns.values()), *schema.unused])
        sensors = [(name, _changed(each)) for name, each in [("", site.others), *sorted(site.sensors.items())]]
        sensors += [("", more)] if (more := _changed(replace(site, sensors={}, others=Sensor()))) else []
        given, texts = {**flags, "the input": events.digest(repr(titles))}, {"the site file": repr(sensors)}
        given |= {"the names of the map's buildings": around.city.names} if around.city else {}
    texts = {name: repr(value) for name, value in given.items()} | texts | {"the map": repr(around.fingerprint_of_map)}
    return {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in texts.items()}


def _changed(own: Sensor | Corrections) -> dict[str, object]:
    values = ((field.name, getattr(own, field.name), getattr(type(own)(), field.name)) for field in fields(own))
    return {
        name: tuple(value) if isinstance(value, tuple) else value for name, value, usual in values if value != usual
    }


def _repr_1(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_repr_1(each)}" for key, each in value.items()) + "}"
    if type(value) not in _CLASSES_1:
        return repr(value)
    title, *names = _CLASSES_1[type(value)].split()
    return f"{title}({', '.join(f'{name}={_repr_1(getattr(value, name))}' for name in names)})"
