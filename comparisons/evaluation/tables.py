"""The DataFrames that `compare` and `sbc` give. A part of one is a plain DataFrame."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas

from nlosloc.comparisons.evaluation.intervals import Record
from nlosloc.comparisons.evaluation.scores import figures, flatness

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(pandas.DataFrame):  # type: ignore[misc]
    """A row for each method. `runs` has one for each method and event."""

    _metadata = ["_runs"]  # noqa: RUF012

    @classmethod
    def of(cls, runs: Mapping[str, Sequence[Record]]) -> "Comparison":
        first = next(iter(runs.values()))
        table = cls([figures(own, first) for own in runs.values()], index=pandas.Index(list(runs), name="method"))
        table._runs = dict(runs)
        return table

    @property
    def runs(self) -> pandas.DataFrame:
        return pandas.DataFrame([{"method": name} | run for name, own in self._runs.items() for run in own])

    def plot_curves(self, figure: "Figure | None" = None) -> "Figure":
        """The errors' distributions, and stated against real coverage."""
        from nlosloc.comparisons.plots.scores import draw_comparison

        return draw_comparison(figure, self._runs)


class Ranks(pandas.DataFrame):  # type: ignore[misc]
    """A row for each event."""

    @property
    def p_values(self) -> dict[str, float]:
        """That each of `rank_x`, `rank_y` and `credible_level` is uniform, by Kolmogorov and Smirnov's test."""
        return flatness(self.to_dict("records"))

    def plot_curves(self, figure: "Figure | None" = None) -> "Figure":
        """Histograms of the ranks, and stated against real coverage."""
        from nlosloc.comparisons.plots.scores import draw_ranks

        return draw_ranks(figure, self.to_dict("records"))
