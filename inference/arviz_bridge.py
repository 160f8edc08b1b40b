"""Plain arrays to ArviZ's data, tables and plots. The differences between ArviZ 0.23 and 1.x stay in this module."""

import contextlib
import copy
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import MatplotlibDeprecationWarning
from matplotlib.figure import Figure

from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import.
    import arviz

Variables = Mapping[str, Floats]
_OLD = arviz.__version__.startswith("0.")
_TOTAL, _COMPLEXITY, _POINTWISE = ("elpd_loo", "p_loo", "loo_i") if _OLD else ("elpd", "p", "elpd_i")
_NO_LOO_PIT = "no likelihood of its own: use fix.loo_pit()"
_WITHOUT_DRAWS = {"observed_data", "constant_data"}


def to_arviz(
    groups: Mapping[str, Variables],
    sensors: Sequence[str] = (),
    attributes: Mapping[str, str | float] | None = None,
    walls: Sequence[str] = (),
) -> Any:
    """`InferenceData` under ArviZ 0.23, and `xarray.DataTree` under 1.x.

    Draws are (chains, draws). Data are (sensors,), and what a draw has for each sensor has all three axes. If
    there are `walls`, the variables that begin with `wall_` lie along those.
    """
    filled = {name: dict(group) for name, group in groups.items() if group}
    data = {}
    for name, group in filled.items():
        # Group by group, since ArviZ gives a variable's name the same axes wherever it stands.
        dims = {key: ["sensor"] for key, values in group.items() if name in _WITHOUT_DRAWS or np.ndim(values) == 3}
        dims |= {key: ["wall"] for key in dims if walls and key.startswith("wall_")}
        coords = {"sensor": list(sensors)} | ({"wall": list(walls)} if walls else {})
        options = {"coords": coords, "dims": dims} if dims else {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "More chains")
            key = "posterior" if name == "log_prior" else name  # Not every version makes that group.
            one = arviz.from_dict(**{key: group}, **options) if _OLD else arviz.from_dict({key: group}, **options)
        data[name] = one[key] if _OLD else one[key].to_dataset()
        del data[name].attrs["created_at"]  # The same input gives the same file.
    if _OLD and {"log_likelihood", "observed_data"} <= data.keys():
        # `arviz.loo_pit` would pair a row's weights with replicates that have seen that row. It stumbles on these.
        data["log_likelihood"] = data["log_likelihood"].assign_coords(
            dict.fromkeys(filled["observed_data"], _NO_LOO_PIT)
        )
    if _OLD:
        return arviz.InferenceData(attrs=dict(attributes or {}), **data)
    import xarray

    tree = xarray.DataTree.from_dict(data)
    tree.attrs.update(attributes or {})
    return tree


def save_netcdf(data: Any, path: Path) -> None:
    data.to_netcdf(str(path), engine="h5netcdf")


def chain_diagnostics(posterior: Variables) -> tuple[float, float]:
    """The largest R-hat and the smallest bulk effective sample size among the variables."""
    data = to_arviz({"posterior": posterior})
    with _quietly():
        r_hats, sizes = arviz.rhat(data), arviz.ess(data)
    return float(np.max([r_hats[name] for name in posterior])), float(np.min([sizes[name] for name in posterior]))


class _OfModel(str):
    """A score's scale or kind. `arviz.compare` checks that those agree, which is the one place to refuse it."""

    model = ""

    @classmethod
    def of(cls, text: str, model: str) -> "_OfModel":
        label = cls(text)
        label.model = model
        return label

    def __eq__(self, other: object) -> bool:
        if isinstance(other, _OfModel) and other.model != self.model:
            raise InputError(
                f"A score of {self.model} cannot be set against one of {other.model}: they hold out other readings. "
                "Compare scores of one method, or the methods on known places with nlosloc.compare."
            )
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def leave_one_out(data: Any, solve_again: Callable[[list[int]], list[float | None]], always: bool, model: str) -> Any:
    """`arviz.loo`, with exact values for the sensors whose Pareto k is too high. Their k becomes 0, as in `reloo`."""
    with _quietly():
        warnings.filterwarnings("ignore", "Estimated shape parameter|The point-wise LOO")
        result = arviz.loo(data, pointwise=True, reff=_relative_size(data))
    values, shapes = getattr(result, _POINTWISE).values, result.pareto_k.values
    failed, before = np.flatnonzero(always | ~(shapes <= result.good_k)).tolist(), values.sum()
    for index, value in zip(failed, solve_again(failed), strict=True):
        if value is not None:
            values[index], shapes[index] = value, 0.0
    result.scale = _OfModel.of(result.scale, model)
    if not _OLD:  # It checks only the kind, which is a field in some releases and a property in others.
        vars(result).update(dict.fromkeys(("kind", "_kind"), _OfModel.of(result.kind, model)))
    return _totalled(result, **{_COMPLEXITY: getattr(result, _COMPLEXITY) + before - values.sum()})


def pooled(scores: Sequence[Any], names: Sequence[str]) -> Any:
    """As one score, with a point for each of these."""
    import xarray

    def each(values: Iterable[Any]) -> Any:
        return xarray.DataArray(list(map(float, values)), {"event": list(names)}, ["event"])

    if any(score.scale != scores[0].scale for score in scores):
        raise InputError("These scores are of different kinds. Pool those of one method.")
    changes = {_POINTWISE: each(getattr(score, _TOTAL) for score in scores), "n_data_points": len(scores)}
    changes |= {"pareto_k": each(score.pareto_k.max(skipna=False) for score in scores)}
    changes |= {} if _OLD else {"log_weights": None}
    return _totalled(copy.copy(scores[0]), **changes, **{_COMPLEXITY: sum(getattr(own, _COMPLEXITY) for own in scores)})


def _totalled(score: Any, **changes: Any) -> Any:
    for name, change in changes.items():
        setattr(score, name, change)
    values = getattr(score, _POINTWISE).values
    setattr(score, _TOTAL, values.sum())
    score.se, score.warning = np.sqrt(len(values) * values.var()), not (score.pareto_k.values <= score.good_k).all()
    return score


def _relative_size(data: Any) -> float:
    """ArviZ would average over every variable, and gets NaN from one that is constant."""
    x = data["posterior"]["x_m"]
    return 1.0 if x.sizes["chain"] == 1 else float(arviz.ess(data, var_names=["x_m"], method="mean")["x_m"] / x.size)


def summary(posterior: Variables, level: float, chains: bool) -> dict[str, dict[str, float]]:
    """For each variable: mean, sd, the highest-density interval's low and high, and with `chains` their diagnostics."""
    interval = {"hdi_prob": level} if _OLD else {"ci_prob": level, "ci_kind": "hdi"}
    data = to_arviz({"posterior": posterior})
    with _quietly():
        table = arviz.summary(data, kind="all" if chains else "stats", round_to="none", **interval)
    names = [*table.columns[:2], "low", "high", *table.columns[4:]]
    return {name: dict(zip(names, map(float, table.loc[name]), strict=True)) for name in posterior}


def plot_marginals(posterior: Variables, level: float) -> Figure:
    data, size = to_arviz({"posterior": posterior}), (3.5 * len(posterior), 3.6)
    with _quietly():
        if _OLD:
            axes = arviz.plot_posterior(data, hdi_prob=level, point_estimate=None, figsize=size, textsize=10)
            for text in [text for ax in np.ravel(axes) for text in ax.texts]:
                text.remove()  # They have two digits, too few for a map's coordinates.
            return _figure(axes)
        hidden = {"point_estimate": False, "point_estimate_text": False}
        return _figure(arviz.plot_dist(data, ci_prob=level, ci_kind="hdi", visuals=hidden, **_drawing(size)))


def plot_joint(posterior: Variables, diverging: Floats | None) -> Figure:
    """A scatter of two variables, with divergent draws marked."""
    stats = {} if diverging is None else {"diverging": diverging}
    data, size = to_arviz({"posterior": posterior, "sample_stats": stats}), (4.8, 4.2)
    with _quietly():
        if _OLD:
            dots = {"s": 30, "alpha": 0.5}
            axes = arviz.plot_pair(data, divergences=bool(stats), scatter_kwargs=dots, figsize=size, textsize=10)
            return _figure(axes)
        visuals = {"divergence": bool(stats), "scatter": {"size": 10}}
        return _figure(arviz.plot_pair_focus(data, list(posterior)[1], visuals=visuals, **_drawing(size)))


def plot_traces(posterior: Variables, diverging: Floats) -> Figure:
    data = to_arviz({"posterior": posterior, "sample_stats": {"diverging": diverging}})
    size = (11.0, 2.3 * len(posterior))
    with _quietly():
        if _OLD:
            return _figure(arviz.plot_trace(data, compact=False, figsize=size))
        return _figure(arviz.plot_trace(data, col_wrap=1, **_drawing(size)))


def plot_ranks(posterior: Variables) -> Figure:
    data, size = to_arviz({"posterior": posterior}), (4.0 * len(posterior), 3.4)
    with _quietly():
        return _figure(arviz.plot_rank(data, figsize=size) if _OLD else arviz.plot_rank(data, **_drawing(size)))


def _drawing(size: tuple[float, float]) -> dict[str, Any]:
    return {"backend": "matplotlib", "figure_kwargs": {"figsize": size}}


def _figure(drawn: Any) -> Figure:
    """The figure behind what a plot returned, taken out of pyplot's care."""
    import matplotlib.pyplot as plt

    figure: Figure = np.ravel(drawn)[0].figure if _OLD else drawn.viz["figure"].item()
    plt.close(figure)
    return figure


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Without the warnings about ArviZ's own calls, or the seconds that 0.23 would spend compiling."""
    compiles = _OLD and arviz.Numba.numba_flag
    if compiles:
        arviz.Numba.disable_numba()
    try:
        with np.errstate(invalid="ignore", divide="ignore"), warnings.catch_warnings():  # A chain may be stuck.
            warnings.simplefilter("ignore", MatplotlibDeprecationWarning)
            warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
            yield
    finally:
        if compiles:
            arviz.Numba.enable_numba()
