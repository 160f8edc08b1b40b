"""What a user can set, for any method."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nlosloc.em.gossip import Gossip
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, Point
from nlosloc.models.observations import Event
from nlosloc.models.parameters import Priors
from nlosloc.models.position import checked_logs
from nlosloc.models.site import Site
from nlosloc.models.site.corrections import Corrections

if TYPE_CHECKING:
    from nlosloc.models.maps.district import District


@dataclass(frozen=True)
class Sampling:
    """How much to draw: `chains`, `warmup` and `draws` for `nuts`, and the effective size `ess` for the others."""

    chains: int = 4
    warmup: int = 50
    draws: int = 300
    ess: int = 400

    def __post_init__(self) -> None:
        if not 50 <= self.ess <= 50_000:
            raise InputError(f"The effective size is {self.ess}. Give one from 50 to 50,000.")
        if self.chains < 2 or min(self.warmup, self.draws) < 20:
            raise InputError("NUTS cannot check itself with so little. Give 2 chains or more, of 20 draws or more.")


@dataclass(frozen=True)
class Extra:
    """A reading of the user's own."""

    function: Callable[[Floats, Mapping[str, Floats]], ArrayLike]

    def log_likelihoods(self, positions: Floats, paths: Mapping[str, Floats]) -> Floats:
        """`paths` are as in `Draws`, but (draws, measurements)."""
        shown = {"kind": paths["kind"], "aoa_deg": np.degrees(paths["aoa"]) % 360, "length_m": paths["length"]}
        shown["wall_deg"] = np.degrees(paths["wall"]) % 180
        return checked_logs(self.function(positions, shown), len(positions), "extra")


@dataclass(frozen=True)
class Settings:
    site: Site = field(default_factory=Site)
    level: float = 0.9
    seed: int = 0
    gossip: Gossip = field(default_factory=Gossip)
    sampling: Sampling = field(default_factory=Sampling)
    priors: Priors = field(default_factory=Priors)
    start: Point | None = None
    """Where EM is to begin. Like the area, it is in the table's coordinates until an event's metres are known."""
    extra: Extra | None = None

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            raise InputError(f"The level is {self.level}. Give a probability between 0 and 1, like 0.9.")
        check_seed(self.seed)

    def within(self, area: Area | None) -> "Settings":
        return replace(self, site=replace(self.site, area=area))

    def among(self, district: "District | None") -> "Settings":
        return replace(self, site=replace(self.site, district=district))

    def at_site(self, event: Event, corrections: Corrections) -> tuple[Event, "Settings"]:
        """The event without its sensors' offsets, and these settings with all else that the calibration says."""
        if event.problem or corrections == Corrections():
            return event, self
        shared = (corrections.shared_error**2, 0.0), (0.0, corrections.shared_error**2)
        site = replace(self.site, joint_doubt=corrections.joint_doubt(event), shared_cov=shared)
        return corrections.of(event), replace(self, site=site, priors=corrections.under(self.priors))


def checked_start(start: Sequence[float] | Sequence[str] | None, method: str) -> Point | None:
    if start is None:
        return None
    if method not in ("em", "distributed-em"):
        raise InputError(f"A start is for em and distributed-em, and {method} takes none. Leave it out.")
    try:
        x, y = map(float, start)
    except (TypeError, ValueError):
        x = y = math.nan
    if not math.isfinite(x + y):
        raise InputError(f"The start {start!r} is not two numbers. Give X,Y in the table's coordinates.")
    return x, y


def check_seed(seed: int) -> None:
    if not isinstance(seed, numbers.Integral) or not 0 <= seed < 2**63:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 to 2^63 − 1.")
