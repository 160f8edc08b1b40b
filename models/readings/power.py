"""Received signal strength, by a log-distance law with log-normal shadowing.

    power = P − 10 n log₁₀(length / 1 m) − (a loss, if the path is not direct)

The emitter's power P, the exponent n and that loss are unknown.
"""

import math
from typing import TYPE_CHECKING, Any

from nlosloc.models.readings.kind import Cells, Flag, Kind, KindColumn, Ray, Unknown

if TYPE_CHECKING:
    from nlosloc.models.parameters import Priors

ASSUMED_SHADOWING_DB = 6.0
_NEAR_FIELD_M = 0.1
"""About a wavelength. It keeps the law finite at the antenna."""
_PER_NEPER = 10 / math.log(10)


def _read(cells: Cells) -> dict[str, float]:
    """With no noise given, a power only orders its sensor's paths."""
    sigma = cells.values.get("power_sigma") or cells.flags.get("power_sigma")
    return {**cells.values, "power_sigma": sigma} if sigma else {"power": cells.values["power"]}


def _unknowns(low: float, high: float, size: float, priors: "Priors") -> tuple[Unknown, ...]:
    """The prior of P is so wide that any scale of decibels will do."""
    return (
        Unknown("power_at_1_m_db", (low + high) / 2 + 10 * priors.path_loss * math.log10(size), high - low),
        Unknown("path_loss_exponent", priors.path_loss, priors.path_loss_sigma),
        Unknown("bounce_loss_db", priors.bounce_loss_db, priors.bounce_loss_db),
    )


def _predict(xp: Any, ray: Ray, given: Any, unknowns: Any) -> tuple[Any, ...]:
    power, exponent, loss = unknowns[0], unknowns[1], unknowns[2]
    squared = ray.length * ray.length + _NEAR_FIELD_M**2
    decibels, outward = _PER_NEPER / 2 * xp.log(squared), -_PER_NEPER * exponent / squared
    value = power - exponent * decibels - loss * ray.indirect
    return value, outward * ray.x, outward * ray.y, outward * ray.z, 1.0, -decibels, -ray.indirect


POWER = Kind(
    *("power", "power_sigma", "power", "db"),
    columns=(
        KindColumn("power", {"db": 1.0}, "orders a sensor's paths, or measures distance", ("rssi",)),
        KindColumn("power_sigma", {"db": 1.0}, "noise"),
    ),
    flags=(Flag("power_sigma", "DB", "Take powers as measurements of distance, with this much shadowing."),),
    read=_read,
    unknowns=_unknowns,
    predict=_predict,
    lasting=True,
    last_resort=ASSUMED_SHADOWING_DB,
)
