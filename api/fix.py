"""A fix, with the ways to look at it."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nlosloc.formats.writers.fixes import to_record
from nlosloc.inference.settings import Settings
from nlosloc.models.errors import InputError
from nlosloc.models.fix import Density, Draws, Estimate
from nlosloc.models.geometry import Floats, points_of
from nlosloc.models.observations import Event

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from nlosloc.comparisons.plots.checks import DrawnCheck
    from nlosloc.comparisons.plots.convergence import DrawnTrace
    from nlosloc.models.parameters import Priors

_PRIOR_DRAWS = 500


@dataclass(frozen=True, eq=False)
class Fix(Estimate):
    """Where one emission came from, and how sure that is. Read `status` before the position."""

    measured: Event = field(kw_only=True, repr=False)
    settings: Settings = field(default_factory=Settings, kw_only=True, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The record that `--format jsonl` writes."""
        return to_record(self)

    def to_arviz(self, *, prior: bool | int = False) -> Any:
        """The posterior draws: `InferenceData` under ArviZ 0.23, and `xarray.DataTree` under 1.x.

        With `prior`, also 500 draws of `prior` and `prior_predictive`, or as many as it says.
        """
        from nlosloc.comparisons.inference_data import inference_data

        self._require_draws()
        if not isinstance(prior, numbers.Integral) or prior < 0:
            raise InputError(f"prior is {prior!r}. Give True, or the number of draws.")
        if not prior:
            return inference_data(self.measured, self)
        from nlosloc.comparisons.checks.prior import draw_prior

        drawn = draw_prior(self.measured, self.method, self.settings, _PRIOR_DRAWS if prior is True else prior)
        return inference_data(self.measured, self, drawn)

    def loo(self, *, exact: bool = False) -> Any:
        """ArviZ's leave-one-sensor-out score, for `arviz.compare`.

        Where importance sampling fails, or everywhere with `exact`, the event is solved again without that sensor.
        """
        from nlosloc.comparisons.checks.loo import loo

        return loo(self.measured, self._require_draws(), exact)

    def loo_pit(self) -> "pandas.DataFrame":
        """For each sensor, where each reading lies among what all the other readings predict of it, from 0 to 1.

        Over many events these are uniform if the model is right. They are NaN for what was not measured, for the
        reference's arrival, and where the other readings say too little.
        """
        from nlosloc.comparisons.checks.loo import loo_pit

        likelihood = self._require_draws().likelihood
        assert likelihood
        return loo_pit(self.measured, likelihood, self.settings.seed)

    def log_density(self, xy: ArrayLike) -> Any:
        """The log of the posterior's density per m², at (x_m, y_m) or at each of (..., 2) such points."""
        return _at(self._require_density().log, xy)

    def credible_level(self, xy: ArrayLike) -> Any:
        """The probability of the smallest region that holds (x_m, y_m), or each of (..., 2) points: 0 at the peak."""
        return _at(self._require_density().level, xy)

    def _require_density(self) -> Density:
        if self.density is None:
            why = self.message if self.x_m is None else f"{self.method} gives a point. Use posterior or quadrature."
            raise InputError(f"This fix has no density: {why}")
        return self.density

    def _require_draws(self) -> Draws:
        if self.draws is None:
            point = f"{self.method} gives a point. Use posterior or nuts, or quadrature."
            point = "a track keeps none. Locate the event by itself." if self.tracked else point
            raise InputError(f"This fix has no draws: {self.message if self.x_m is None else point}")
        return self.draws

    @property
    def trace(self) -> "DrawnTrace | None":
        """From `em` and `distributed-em`: K, the position and the walls' responsibilities at each iteration."""
        if self.steps is None:
            return None
        from nlosloc.comparisons.plots.convergence import DrawnTrace

        return DrawnTrace.of(self.steps)

    def check_sensors(self, *, priors: "Priors | None" = None, seed: int = 0) -> "DrawnCheck":
        """Find sensors that disagree with the others, by locating again with `posterior` without each measurement."""
        if self.x_m is None:
            raise InputError(f"There is no position to check the sensors against: {self.message}")
        from nlosloc.comparisons.checks.sensor_check import check_sensors
        from nlosloc.comparisons.plots.checks import DrawnCheck

        settings = Settings(
            replace(self.settings.site, area=self.area, district=self.district),
            self.region.level if self.region else Settings.level,
            seed,
        )
        return DrawnCheck(**vars(check_sensors(self.measured, replace(settings, priors=priors or settings.priors))))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the sensors, their rays, the inferred paths and walls, and the fix, on `ax` or a new figure."""
        from nlosloc.comparisons.plots.fix_map import MAP_INCHES, draw_fix

        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(figsize=MAP_INCHES, layout="constrained")[1]
        draw_fix(ax, self.measured, self)
        return ax


def _at(function: Callable[[Floats], Floats], xy: ArrayLike) -> Any:
    points = points_of(xy, "The place")
    return function(np.ascontiguousarray(points.reshape(-1, 2))).reshape(points.shape[:-1])[()]
