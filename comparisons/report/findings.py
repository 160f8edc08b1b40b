"""Everything that the page is written from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from nlosloc.comparisons.checks.sensor_check import SensorCheck
from nlosloc.formats.geo.geodesy import on_earth
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event


@dataclass(frozen=True, eq=False)
class Findings:
    event: Event
    fix: Estimate
    """By the method that was asked for."""
    others: Mapping[str, Estimate]
    """By the methods that stand beside it."""
    check: SensorCheck | None
    """None if the scene model finds no position, or the rows are too many."""
    assumptions: tuple[str, ...] = ()
    """What the reader had to assume of the file."""

    @cached_property
    def starred(self) -> Estimate:
        """The fix as the headline and the map give it. An ambiguous one is moved to its likeliest candidate."""
        fix = self.fix
        if fix.status != "ambiguous" or not fix.modes:
            return fix
        return on_earth(replace(fix, x_m=fix.modes[0].x_m, y_m=fix.modes[0].y_m), fix.frame)

    @property
    def sampled(self) -> Estimate | None:
        """The fix whose draws the page shows. A method that gives only a point borrows those of `posterior`."""
        if self.fix.draws:
            return self.fix
        other = self.check.with_all if self.check else self.others.get("posterior")
        return other if other and other.draws else None

    @property
    def has_chains(self) -> bool:
        return self.fix.method == "nuts" and self.fix.draws is not None


def apart(first: Estimate, second: Estimate) -> float | None:
    if first.x_m is None or first.y_m is None or second.x_m is None or second.y_m is None:
        return None
    return math.hypot(first.x_m - second.x_m, first.y_m - second.y_m)
