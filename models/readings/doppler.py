"""The frequency that a moving receiver hears from an emitter at rest, less the nominal carrier.

    shift = (the receiver's velocity towards the source) / wavelength + the emitter's own offset

Walls stand still, so a reflected path is shifted as if it came from its image.
"""

import math
from typing import TYPE_CHECKING, Any

from nlosloc.models.readings.kind import Cells, Flag, Kind, KindColumn, Ray, Unknown

if TYPE_CHECKING:
    from nlosloc.models.parameters import Priors

ASSUMED_SPEED_SIGMA_M_S = 0.5
_HERTZ, _SPEED = {"hz": 1.0, "khz": 1e3}, {"m_s": 1.0}


def _read(cells: Cells) -> dict[str, float]:
    """The velocity is kept as the most that it could shift the carrier, and its direction."""
    values = cells.values
    if "carrier" not in cells.flags or not {"velocity_x", "velocity_y"} <= values.keys():
        cells.note("a shift is not used without --carrier HZ and the receiver's velocity_x_m_s and velocity_y_m_s.")
        return {}
    per_speed, east, north = cells.flags["carrier"] / cells.wave_speed, values["velocity_x"], values["velocity_y"]
    if not (sigma := values.get("doppler_sigma")):
        sigma = ASSUMED_SPEED_SIGMA_M_S * per_speed
        cells.note(f"no noise is given, so {sigma:.3g} Hz is assumed. Add a column doppler_sigma_hz.")
    motion = {"most_shift": per_speed * math.hypot(east, north), "course": math.atan2(north, east)}
    return {"doppler": values["doppler"], "doppler_sigma": sigma, **motion}


def _unknowns(low: float, high: float, size: float, priors: "Priors") -> tuple[Unknown, ...]:
    """As good as flat, even if every row is shifted nearly alike."""
    return (Unknown("carrier_offset_hz", (low + high) / 2, 100 * (high - low)),)


def _predict(xp: Any, ray: Ray, given: Any, unknowns: Any) -> tuple[Any, ...]:
    east, north = given[0] * xp.cos(given[1]) / ray.length, given[0] * xp.sin(given[1]) / ray.length
    shift = east * ray.x + north * ray.y
    outward = shift / (ray.length * ray.length)
    return shift + unknowns[0], east - outward * ray.x, north - outward * ray.y, -outward * ray.z, 1.0


DOPPLER = Kind(
    *("doppler", "doppler_sigma", "Doppler shift", "hz"),
    columns=(
        KindColumn("doppler", _HERTZ, "the frequency heard, less the carrier", ("dopplershift",)),
        KindColumn("doppler_sigma", _HERTZ, "noise"),
        KindColumn("velocity_x", _SPEED, "the receiver's velocity, east"),
        KindColumn("velocity_y", _SPEED, "the receiver's velocity, north"),
    ),
    flags=(Flag("carrier", "HZ", "The nominal frequency, for doppler_hz."),),
    read=_read,
    given=("most_shift", "course"),
    directions=("course",),
    unknowns=_unknowns,
    predict=_predict,
)
