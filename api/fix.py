"""A fix, with the ways to look at it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from nlosloc.formats.writers.fixes import to_record
from nlosloc.models.errors import InputError
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event
from nlosloc.models.site import Site

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nlosloc.comparisons.plots.checks import DrawnCheck
    from nlosloc.models.scene.priors import Priors


@dataclass(frozen=True, eq=False)
class Fix(Estimate):
    """Where one emission came from, and how sure that is. Read `status` before the position."""

    measured: Event = field(kw_only=True, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The record that `--format jsonl` writes."""
        return to_record(self)

    def to_arviz(self) -> Any:
        """The posterior draws: `InferenceData` under ArviZ 0.23, and `xarray.DataTree` under 1.x."""
        if self.draws is None:
            reason = self.message if self.x_m is None else f"{self.method} gives a point. Use posterior or nuts."
            raise InputError(f"This fix has no draws: {reason}")
        from nlosloc.comparisons.inference_data import inference_data

        return inference_data(self.measured, self)

    def check_sensors(self, *, priors: "Priors | None" = None, seed: int = 0) -> "DrawnCheck":
        """Find sensors that disagree with the others, by locating again with `posterior` without each measurement."""
        if self.x_m is None:
            raise InputError(f"There is no position to check the sensors against: {self.message}")
        from nlosloc.comparisons.checks.sensor_check import check_sensors
        from nlosloc.comparisons.plots.checks import DrawnCheck
        from nlosloc.inference.settings import Settings

        settings = Settings(Site(self.area), self.region.level if self.region else Settings.level, seed)
        return DrawnCheck(**vars(check_sensors(self.measured, replace(settings, priors=priors or settings.priors))))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the sensors, their rays, the inferred paths and walls, and the fix, on `ax` or a new figure."""
        from nlosloc.comparisons.plots.fix_map import MAP_INCHES, draw_fix

        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(figsize=MAP_INCHES, layout="constrained")[1]
        draw_fix(ax, self.measured, self)
        return ax
