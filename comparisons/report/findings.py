"""Everything that the page is written from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from nlosloc.comparisons.checks.sensor_check import SensorCheck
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
